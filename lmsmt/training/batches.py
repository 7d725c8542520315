"""Which examples go into a batch together."""

import torch
from torch import Tensor

from lmsmt.tensors import Ragged, Record, take

_BATCHES_SORTED_TOGETHER = 100


def shuffled_batches(examples: Record, size: int) -> list[Tensor]:
    """The rows of each batch, in random order. Rows of similar length stay together, to spare padding."""
    rows = torch.randperm(len(examples), device="cpu")
    lengths = _length_keys(examples)
    if lengths is None:
        return list(rows.split(size))
    batches = [
        batch
        for group in rows.split(size * _BATCHES_SORTED_TOGETHER)
        for batch in take(group, take(lengths, group).argsort(stable=True)).split(size)
    ]
    return [batches[index] for index in torch.randperm(len(batches), device="cpu").tolist()]


def batches_of_words(first: Tensor, second: Tensor, words: int) -> tuple[Tensor, ...]:
    """Rows with two lengths, each `(row,)`, from short to long in batches of about `words` in all."""
    rows = ((first << 32) + second).argsort(stable=True)
    batch = take(first + second, rows).cumsum(0) // words
    return rows.split(batch.unique_consecutive(return_counts=True)[1].tolist())


def _length_keys(examples: Record) -> Tensor | None:
    """`(example,)`: sorts by the length of the first `Ragged` column, and then by that of the second."""
    lengths = [column.lengths for column in examples.columns() if isinstance(column, Ragged)][:2]
    return (lengths[0] << 32) + lengths[-1] if lengths else None
