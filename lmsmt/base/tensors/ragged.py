"""Rows of uneven length, laid end to end in one tensor."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, pairwise
from typing import Any

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.record import take


def prefix_sums(values: Tensor) -> Tensor:
    """The `(n + 1, ...)` running sums of `values: (n, ...)`. `sums[end] - sums[start]` totals a range."""
    sums = values.cumsum(0)
    return torch.cat([sums.new_zeros(1, *sums.shape[1:]), sums])


@has_kernel("lmsmt.base.tensors.compiled")
def expand(counts: Tensor) -> tuple[Tensor, Tensor]:
    """The tensor form of `[(row, step) for row in rows for step in range(counts[row])]`."""
    rows = torch.repeat_interleave(counts)
    steps = torch.arange(len(rows), device=counts.device) - take(counts.cumsum(0) - counts, rows)
    return rows, steps


@has_kernel("lmsmt.base.tensors.compiled")
def runs(starts: Tensor, counts: Tensor) -> Tensor:
    """The tensor form of `[starts[row] + step for row in rows for step in range(counts[row])]`."""
    rows, steps = expand(counts)
    return take(starts, rows) + steps


@dataclass(frozen=True)
class Ragged:
    """Rows of uneven length. Row `r` is `values[offsets[r] : offsets[r + 1]]`."""

    values: Tensor
    """`(value, ...)`: the values of all rows, end to end."""
    offsets: Tensor
    """`(row + 1,)`: where each row starts, and then where the last ends."""

    @staticmethod
    def from_lengths(values: Tensor, lengths: Tensor) -> "Ragged":
        """Cut `values` into consecutive rows of the given `lengths: (row,)`."""
        return Ragged(values, prefix_sums(lengths.long()))

    @staticmethod
    def from_lists(rows: Iterable[Sequence[Any]], columns: int | None = None) -> "Ragged":
        """Build on the CPU from lists of integers, or of tuples of `columns` integers."""
        rows = list(rows)
        flat = chain.from_iterable(rows)
        values = np.fromiter(flat if columns is None else chain.from_iterable(flat), dtype=np.int64)
        lengths = np.fromiter(map(len, rows), dtype=np.int64)
        shaped = values if columns is None else values.reshape(-1, columns)
        return Ragged.from_lengths(torch.from_numpy(shaped), torch.from_numpy(lengths))

    @staticmethod
    def from_items(rows: Sequence[Sequence[Any]], number: Callable[[Any], int]) -> "Ragged":
        """Build on the CPU from the `number` of each item of each row."""
        values = np.fromiter(map(number, chain.from_iterable(rows)), dtype=np.int64)
        lengths = np.fromiter(map(len, rows), dtype=np.int64)
        return Ragged.from_lengths(torch.from_numpy(values), torch.from_numpy(lengths))

    @staticmethod
    def concatenate(parts: Sequence["Ragged"]) -> "Ragged":
        """The rows of all `parts`, in order."""
        return Ragged.from_lengths(
            torch.cat([part.values for part in parts]), torch.cat([part.lengths for part in parts])
        )

    @cached_property
    def lengths(self) -> Tensor:
        """`(row,)`: the number of values in each row."""
        return self.offsets.diff()

    @cached_property
    def rows(self) -> Tensor:
        """`(value,)`: the row that each value belongs to."""
        return torch.repeat_interleave(self.lengths, output_size=len(self.values))

    @cached_property
    def positions(self) -> Tensor:
        """`(value,)`: each value's position in its row."""
        return torch.arange(len(self.values), device=self.offsets.device) - take(self.offsets, self.rows)

    @property
    def longest(self) -> int:
        """The width of `padded`. Finding it waits for a GPU, unless `with_longest` has told it."""
        return vars(self).get("_longest") or int(self.lengths.max())

    def with_longest(self, width: int) -> "Ragged":
        """The same rows, which are known to fit into `width`. Rows that are made from them know it too."""
        rows = Ragged(self.values, self.offsets)
        vars(rows)["_longest"] = width
        return rows

    @property
    def remaining(self) -> Tensor:
        """`(value,)`: how many values its row has from each value on, that one included."""
        return take(self.lengths, self.rows) - self.positions

    @property
    def first(self) -> Tensor:
        """`(row, ...)`: the first value of each row. None may be empty."""
        return take(self.values, self.offsets[:-1])

    @property
    def last(self) -> Tensor:
        """`(row, ...)`: the last value of each row. None may be empty."""
        return take(self.values, self.offsets[1:] - 1)

    @property
    def previous(self) -> Tensor:
        """`(value,)`: the index of the value before each. A row's last stands before its first."""
        return take(self.offsets, self.rows) + (self.positions - 1) % take(self.lengths, self.rows)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, rows: Tensor | slice) -> "Ragged":
        """The rows named by a slice or by `rows: (row,)`. Only those rows are read."""
        if isinstance(rows, slice):
            rows = torch.arange(*rows.indices(len(self)), device=self.offsets.device)
        return self.ranges(take(self.offsets, rows), take(self.offsets, rows + 1))

    def ranges(self, starts: Tensor, ends: Tensor) -> "Ragged":
        """New rows `values[start:end]`, for `starts: (row,)` and `ends: (row,)`."""
        return Ragged.from_lengths(take(self.values, runs(starts, ends - starts)), ends - starts)

    def with_values(self, values: Tensor) -> "Ragged":
        """The same rows, holding `values: (value, ...)`."""
        rows, width = Ragged(values, self.offsets), vars(self).get("_longest")
        return rows.with_longest(width) if width else rows

    def to(self, device: torch.device | str) -> "Ragged":
        """The same rows on another device."""
        return Ragged(self.values.to(device), self.offsets.to(device))

    def at(self, rows: Tensor, positions: Tensor) -> Tensor:
        """The value at each `(row, position)`."""
        return take(self.values, take(self.offsets, rows) + positions)

    def sum(self, values: Tensor) -> Tensor:
        """Total `values: (value, ...)` within each row."""
        return values.new_zeros(len(self), *values.shape[1:]).index_add_(0, self.rows, values)

    def padded(self, fill: int = 0) -> Tensor:
        """`(row, longest, ...)`, with `fill` after each row's end."""
        table = self.values.new_full((len(self), self.longest, *self.values.shape[1:]), fill)
        table[self.rows, self.positions] = self.values
        return table

    def mask(self) -> Tensor:
        """`(row, longest)`: 1 where `padded` puts a value, and 0 after each row's end."""
        return self.with_values(torch.ones_like(self.rows)).padded()

    def unpadded(self, table: Tensor) -> Tensor:
        """`(value, ...)`: the places of `table: (row, longest, ...)` that `padded` would fill."""
        return take(table.flatten(0, 1), self.rows * table.shape[1] + self.positions)

    def appended(self, value: int) -> "Ragged":
        """Each row with `value` after its end."""
        values = self.values.new_full((len(self.values) + len(self),), value)
        places = torch.arange(len(self.values), device=self.offsets.device) + self.rows
        rows = Ragged.from_lengths(values.index_copy_(0, places, self.values), self.lengths + 1)
        return rows.with_longest(width + 1) if (width := vars(self).get("_longest")) else rows

    def followed_by(self, other: "Ragged") -> "Ragged":
        """Each row with the same row of `other` after its end."""
        # Interleave the rows of both. Each two neighbours then count as one row.
        rows = torch.arange(2 * len(self), device=self.offsets.device).view(2, -1).T.flatten()
        return Ragged(Ragged.concatenate([self, other])[rows].values, self.offsets + other.offsets)

    def beside(self, step: int, before: int, after: int) -> Tensor:
        """`(value,)`: the value `step` places on in each one's row, or the filler for that end."""
        if step < 0:
            return self.values.roll(-step).masked_fill(self.positions < -step, before)
        return self.values.roll(-step).masked_fill(self.remaining <= step, after)

    def reversed(self) -> "Ragged":
        """Each row back to front."""
        return self.with_values(take(self.values, take(self.offsets, self.rows + 1) - 1 - self.positions))

    def tolist(self) -> list[list[Any]]:
        """Python lists, one for each row."""
        values = self.values.tolist()
        return [values[start:end] for start, end in pairwise(self.offsets.tolist())]

    def chunks(self, size: int) -> Iterator[slice]:
        """Slices of consecutive rows that hold about `size` values each."""
        marks = torch.arange(0, max(len(self.values), 1), size, device=self.offsets.device)
        starts = torch.searchsorted(self.offsets, marks).tolist()
        return (slice(start, end) for start, end in pairwise([*starts, len(self)]) if start < end)
