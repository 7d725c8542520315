"""Running maxima and minima of one long row."""

from torch import Tensor

_BLOCK = 1024


def running_max(values: Tensor) -> Tensor:
    """`(row,)`: the largest of `values: (row,)` up to each row."""
    if values.is_cpu or len(values) <= _BLOCK:
        return values.cummax(0).values
    # CUDA gives a whole row to one block of threads. So scan short rows, and then their last values.
    padded = values.new_zeros(-(-len(values) // _BLOCK) * _BLOCK)
    padded[: len(values)] = values
    table = padded.view(-1, _BLOCK).cummax(1).values
    table[1:].clamp_(min=running_max(table[:-1, -1])[:, None])
    return table.view(-1)[: len(values)]


def running_min_from_end(values: Tensor) -> Tensor:
    """`(row,)`: the smallest of `values: (row,)` from each row on."""
    return -running_max(-values.flip(0)).flip(0)
