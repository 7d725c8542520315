"""Training examples as columns of text, for a person to read."""

from collections.abc import Iterator
from typing import Any

from torch import Tensor

from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary

Columns = dict[str, list[str]]
"""By the name of each column, its cell for each example."""


def readable(examples: Record, vocabularies: Vocabularies) -> Columns:
    """A column for each field of `examples`. One whose name starts with source or target holds such words."""
    sides = {"source": vocabularies.source, "target": vocabularies.target}
    return {
        name: cells(column, sides.get(name.rpartition(".")[2].partition("_")[0]))
        for name, column in _fields(examples, "")
    }


def cells(column: Tensor | Ragged, vocabulary: Vocabulary | None = None) -> list[str]:
    """The text of each row. Integers are shown as the words of a `vocabulary` that has them all."""
    values = column.values if isinstance(column, Ragged) else column
    is_known = vocabulary and bool(((values >= 0) & (values < len(vocabulary))).all())
    words = vocabulary.words if vocabulary and is_known else None

    def text(item: Any, separator: str) -> str:
        if isinstance(item, list):
            return separator.join(text(each, "-") for each in item)
        if isinstance(item, float):
            return f"{item:g}"
        return words[item] if words and type(item) is int else str(int(item))

    return [text(row, " ") for row in column.tolist()]


def _fields(record: Record, prefix: str) -> Iterator[tuple[str, Tensor | Ragged]]:
    for name, column in zip(record.__dataclass_fields__, record.columns(), strict=True):
        if isinstance(column, Tensor | Ragged):
            yield prefix + name, column
        elif isinstance(column, Record):
            yield from _fields(column, f"{prefix}{name}.")
