"""Sorting and counting more rows than memory holds. DuckDB does the work, and spills past the budget."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

import torch
from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.interruptions import passing_on_interruptions
from lmsmt.base.io.scratch import memory_bytes, scratch_directory
from lmsmt.base.tensors import Record
from lmsmt.base.tensors.nested import named_tensors, with_tensors

R = TypeVar("R", bound=Record)

_BYTES_FOR_EACH_ROW_OUT = 4096  # Callers make many tensors from a part, and those count too.
_BYTES_FOR_EACH_THREAD = 250 * 2**20


def rows_in_part() -> int:
    """How many rows of a large table may be worked on at once, within the budget."""
    return memory_bytes() // _BYTES_FOR_EACH_ROW_OUT


def sorted_groups(parts: Iterable[R], key: str) -> Iterator[R]:
    """The rows of all `parts`, sorted stably by the field `key`, in new parts that never divide a key.

    Every column is a `(row,)` tensor on the CPU. All of `parts` is read before the first result comes.
    """
    with _database() as database:
        layout = _insert(database, parts)
        if layout is None:
            return
        _query(database, f'CREATE TABLE sorted AS FROM rows ORDER BY "{key}", rowid; DROP TABLE rows')
        total = int(_query(database, "SELECT count(*) AS rows FROM sorted")["rows"])
        usual = rows_in_part()
        start, step = 0, usual
        while start < total:
            columns = _query(database, f"FROM sorted WHERE rowid >= {start} AND rowid < {start + step}")
            keys = columns[key]
            # Hold back the rows of the last key, which may go on in the next part.
            whole = len(keys) if start + step >= total else int(torch.searchsorted(keys, keys[-1]))
            if whole:
                yield with_tensors(layout, columns)[:whole]
            start, step = start + whole, usual if whole else 2 * step  # One key may fill a part.


def count_keys(parts: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
    """Two `(key,)` tensors: the distinct integers of all `parts: (item,)` in order, and their counts."""
    with _database() as database:
        _insert(database, ((part.cpu(),) for part in parts))
        return tuple(_query(database, 'SELECT "0", count(*) FROM rows GROUP BY 1 ORDER BY 1').values())  # type: ignore[return-value]


def _insert(database: Any, parts: Iterable[Any]) -> Any:
    """Fill the table `rows`, and return the last part."""
    part = None
    for number, part in enumerate(parts):
        columns = {name: column.contiguous().numpy() for name, column in named_tensors(part).items()}
        database.register("part", columns)
        _query(database, "INSERT INTO rows FROM part" if number else "CREATE TABLE rows AS FROM part")
        database.unregister("part")
    return part


def _query(database: Any, query: str) -> dict[str, Tensor]:
    with passing_on_interruptions():
        columns = database.execute(query).fetchnumpy()
    return {name: torch.from_numpy(column) for name, column in columns.items()}


@contextmanager
def _database() -> Iterator[Any]:
    import duckdb  # Translating does without it.

    budget = memory_bytes() // 2  # One sort may feed another.
    with TemporaryDirectory(dir=scratch_directory(), ignore_cleanup_errors=True) as directory:
        settings: dict[str, Any] = {
            "memory_limit": f"{budget}B",
            "temp_directory": directory,
            "threads": max(1, min(torch.get_num_threads(), budget // _BYTES_FOR_EACH_THREAD)),
            "autoinstall_known_extensions": False,
        }
        try:
            with duckdb.connect(config=settings) as database:
                with suppress(duckdb.InvalidInputException):  # In Jupyter, if it could show none anyway.
                    database.execute("SET enable_progress_bar = false")
                yield database
        except duckdb.OutOfMemoryException:
            raise LmsmtError(
                f"Sorting ran out of memory or of space in {directory}. Raise memory=, or free some disk."
            ) from None
        except duckdb.IOException as error:
            raise OSError(str(error).splitlines()[0]) from None
