"""Which examples go into a batch together."""

import random

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import split_by_cost

_BATCHES_SORTED_TOGETHER = 100
_BATCHES_IN_STRETCH, _EXAMPLES_IN_STRETCH = 2048, 2**22


def hold_out(size: int, share: float) -> tuple[Tensor, Tensor]:
    """The held-out rows and the training rows of `size` examples. No seed changes the random choice.

    A `share` of the rows is held out, and at least one.
    """
    order = torch.randperm(size, generator=torch.Generator().manual_seed(1), device="cpu")
    held = max(1, int(share * size))
    return order[:held], order[held:]


def stretches(size: int, batch_size: int, seed: int) -> list[slice]:
    """Runs of consecutive examples, in random order. Only one need be in memory, to be shuffled within."""
    length = batch_size * max(1, min(_BATCHES_IN_STRETCH, _EXAMPLES_IN_STRETCH // batch_size))
    starts = random.Random(seed).sample(range(0, size, length), -(-size // length))
    return [slice(start, start + length) for start in starts]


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
    """The rows of each batch of about `words` words, from short to long.

    `first` and `second` are `(row,)`: the lengths of each row's two sides.
    """
    rows = ((first << 32) + second).argsort(stable=True)
    return split_by_cost(rows, take(first + second, rows), words)


def _length_keys(examples: Record) -> Tensor | None:
    """`(example,)`: keys that sort by the length of the first `Ragged` column, and then of the second."""
    lengths = [column.lengths for column in examples.columns() if isinstance(column, Ragged)][:2]
    return (lengths[0] << 32) + lengths[-1] if lengths else None
