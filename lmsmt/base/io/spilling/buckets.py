"""Grouping more rows than memory holds by a hash. Hashes are spread evenly, so no sort is needed."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Generic, TypeVar

import torch

from lmsmt.base.heap import release_memory
from lmsmt.base.io.spilling.sorting import rows_in_part
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Record, prefix_sums
from lmsmt.base.tensors.groups import count, order_by_group, split_by_cost
from lmsmt.base.tensors.ragged import runs

R = TypeVar("R", bound=Record)
T = TypeVar("T")

_BITS = 12
_BUCKETS = 2**_BITS
_MOST_ROWS_OUT = 2**17  # Larger parts are slower, since they outgrow the processor's cache.


class Buckets(Generic[R]):
    """Rows on the CPU or on disk, which can be read by the leading bits of their hashes."""

    def __init__(self, parts: Iterable[R], key: str) -> None:
        """Read all `parts`, of which one is needed. Their field `key` is a `(row,)` 64-bit hash."""
        sizes = []

        def by_bucket(rows: R) -> R:
            buckets = (getattr(rows, key) >> (64 - _BITS)) + _BUCKETS // 2
            sizes.append(count(buckets, _BUCKETS))
            return rows[order_by_group(buckets, _BUCKETS)]

        # The rows lie in runs, each of which is in the order of the buckets.
        self._rows = spool(map(by_bucket, _joined(parts, rows_in_part())))
        self._sizes = torch.stack(sizes)  # (run, bucket)
        self._starts = prefix_sums(self._sizes.flatten())[:-1].view_as(self._sizes)

    @contextmanager
    def map(self, job: Callable[[R], T], title: str) -> Iterator[Iterator[T]]:
        """What `job` makes of the rows, part by part, on all cores and with a bar.

        A part has all rows of its hashes, and those of one hash in the order in which they came. Its hashes
        are below those of the next part.
        """
        workers, totals = torch.get_num_threads(), self._sizes.sum(0)
        size = max(1, min(_MOST_ROWS_OUT, rows_in_part() // workers))
        filled = totals.nonzero()[:, 0]
        firsts = [int(each[0]) for each in split_by_cost(filled, totals[filled], size)]
        ranges = list(pairwise([*firsts, _BUCKETS]))
        release_memory()  # Each worker would copy the freed pages that it fills again.
        with parallel_map(lambda ends: job(self._read(*ends)), ranges, workers) as results:
            yield iter(progress(results, title, "part", len(ranges)))

    def _read(self, first: int, end: int) -> R:
        """The rows of the buckets from `first` to before `end`."""
        lengths = self._sizes[:, first:end].sum(1)
        return self._rows[runs(self._starts[:, first].contiguous(), lengths)]


def _joined(parts: Iterable[R], size: int) -> Iterator[R]:
    """`parts`, with neighbours joined until they have `size` rows."""
    held: list[R] = []
    for part in parts:
        if sum(map(len, held)) >= max(size, 1):
            yield part.concatenate(held)
            held = []
        held.append(part)
    yield held[0].concatenate(held)
