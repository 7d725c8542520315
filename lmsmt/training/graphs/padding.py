"""Batches of a few fixed shapes, gathered on the device without a wait.

A padded batch has twice the rows of a full one. The first half holds the examples, and repeats one if there
are too few. Each has a filler in the second half: a copy whose `Ragged` columns hold zeros, as many as the
example's own lack to the batch's width. So the number of values is fixed too, and any loss can read it.
"""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.fixed_shapes import fixed_shapes
from lmsmt.base.tensors.record import map_columns
from lmsmt.training.replicas import Loss

NO_ROW = -1
_NARROWEST, _SIGNIFICANT_BITS = 8, 3


class PaddedExamples:
    """Examples that stay on a device, from which batches of `size` rows are drawn."""

    def __init__(self, examples: Record, size: int, device: torch.device) -> None:
        self.size, self._device = min(size, len(examples)), device
        self._examples = examples.to(device)
        self.needs = _needed_widths(examples)  # (example,), on the CPU
        self._widest = int(self.needs.max())

    def lay_out(self, batches: Sequence[Tensor]) -> tuple[Tensor, list[int]]:
        """`(batch, size)`: the rows of `batches` on the device, filled up with NO_ROW, and their widths."""
        table = torch.stack([pad(rows, (0, self.size - len(rows)), value=NO_ROW) for rows in batches])
        needed = take(self.needs, table.where(table != NO_ROW, table[:, :1])).amax(1)
        return table.to(self._device), [min(_rounded_up(each), self._widest) for each in needed.tolist()]

    def losses(self, loss: Loss, rows: Tensor, width: int) -> Tensor:
        """`(size,)`: the loss of each of `rows: (size,)`, and 0 for NO_ROW. No shape depends on `rows`."""
        is_real = rows != NO_ROW
        with fixed_shapes():
            return loss(self.batch(rows.where(is_real, rows[:1]), width))[: len(rows)].where(is_real, 0.0)

    def batch(self, rows: Tensor, width: int) -> Record:
        """The examples `rows: (example,)` and then their fillers, of which a `width` of 0 needs none."""
        if not width:
            return self._examples[rows]

        def padded(column: Any) -> Any:
            return _with_fillers(column, rows, width) if isinstance(column, Ragged) else take(column, twice)

        twice = rows.repeat(2)
        return map_columns(padded, self._examples)


def _needed_widths(examples: Record) -> Tensor:
    """`(example,)`: one more than its longest row, so that no filler is empty; 0 without `Ragged` columns."""
    needs = torch.zeros(len(examples), dtype=torch.int64, device="cpu")

    def widen(column: Any) -> None:
        if isinstance(column, Ragged):
            needs.clamp_(min=column.lengths.cpu() + 1)

    map_columns(widen, examples)
    return needs


def _rounded_up(width: int) -> int:
    """The next of 8, 10, 12, 14, 16, 20, 24 and so on."""
    step = 1 << max(width.bit_length() - _SIGNIFICANT_BITS, 0)
    return max(-(-width // step) * step, _NARROWEST)


def _with_fillers(column: Ragged, rows: Tensor, width: int) -> Ragged:
    starts = take(column.offsets, rows)
    lengths = take(column.offsets, rows + 1) - starts
    layout = Ragged.from_lengths(rows.new_empty(len(rows) * width), torch.cat([lengths, width - lengths]))
    is_real = layout.rows < len(rows)  # (value,)
    known = column.values if len(column.values) else column.values.new_zeros(1, *column.values.shape[1:])
    values = take(known, (take(starts.repeat(2), layout.rows) + layout.positions) * is_real)
    return layout.with_values(values * is_real.view(-1, *[1] * (values.dim() - 1))).with_longest(width)
