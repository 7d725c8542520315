"""A table whose columns are named tensors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor

from lmsmt.base.tensors.kernels import has_kernel

_MANY_ROWS = 2000  # For fewer, calling a kernel takes longer than it saves.


def take(values: Tensor, index: Tensor) -> Tensor:
    """`values[index]`, several times faster on a CPU."""
    if index.dim() != 1:
        return take(values, index.reshape(-1)).view(*index.shape, *values.shape[1:])
    if index.shape[0] < _MANY_ROWS or values.dim() != 1 or values.requires_grad:
        return values.index_select(0, index)
    return gather_into(values.new_empty(index.shape), values, index)


@has_kernel("lmsmt.base.tensors.compiled")
def gather_into(out: Tensor, values: Tensor, index: Tensor) -> Tensor:
    """`take` for `index: (row,)`, written into `out: (row, ...)`."""
    return torch.index_select(values, 0, index, out=out)


def pick(mask: Tensor) -> Tensor:
    """The positions where `mask: (row,)` holds. On a GPU this waits for the device."""
    return mask.nonzero().squeeze(1)


def pick_each(*masks: Tensor) -> list[Tensor]:
    """`pick` for several `(row,)` masks, with one wait for them all."""
    if masks[0].is_cpu:
        return list(map(pick, masks))
    table = torch.stack(masks)
    positions = table.argsort(dim=1, descending=True, stable=True)
    return [each[:size] for each, size in zip(positions, table.sum(1).tolist(), strict=True)]


@dataclass(frozen=True)
class Record:
    """A table of named columns. Subclass it as a frozen dataclass whose fields share their first dimension.

    A field is a tensor, a `Ragged`, another record, or a tuple of those.
    """

    def columns(self) -> list[Any]:
        """The fields, in their declared order."""
        return [getattr(self, name) for name in self.__dataclass_fields__]

    def __len__(self) -> int:
        return len(self.columns()[0])

    def __getitem__(self, rows: Tensor | slice) -> Self:
        """The rows named by a slice or by `rows: (row,)`, a tensor of positions."""

        def select(column: Any) -> Any:
            return (
                take(column, rows)
                if isinstance(column, Tensor) and isinstance(rows, Tensor)
                else column[rows]
            )

        return map_columns(select, self)

    def to(self, device: torch.device | str) -> Self:
        """The same rows on another device."""
        return map_columns(lambda column: column.to(device), self)

    def swapped_with(self, other: Self, swap: Tensor) -> tuple[Self, Self]:
        """Both records, exchanging the rows where `swap: (row,)` holds. Columns are `(row,)` integers."""
        shift = map_columns(
            lambda own, others: (others - own) * swap, self, other
        )  # Faster than `torch.where`.
        return map_columns(torch.add, self, shift), map_columns(torch.sub, other, shift)

    def blank(self, rows: int) -> Self:
        """A record of this layout with `rows` rows of zeros. Every column must be a tensor."""
        return map_columns(lambda column: column.new_zeros(rows, *column.shape[1:]), self)

    def reserve(self, rows: int) -> Self:
        """A record of this layout with `rows` uninitialised rows. Every column must be a tensor."""
        return map_columns(lambda column: column.new_empty(rows, *column.shape[1:]), self)

    def assign(self, other: Self, rows: Tensor | None = None) -> None:
        """Overwrite all rows with `other`, or with its `rows: (row,)`. Every column must be a tensor."""
        if rows is None:
            map_columns(
                lambda column, new: column.copy_(new.clone()), self, other
            )  # The two may share memory.
        else:
            map_columns(lambda column, new: gather_into(column, new, rows), self, other)

    def put(self, rows: Tensor, other: Self) -> None:
        """Overwrite `rows: (row,)` with the rows of `other`. Every column must be a tensor."""
        map_columns(lambda column, new: column.index_copy_(0, rows, new), self, other)

    @classmethod
    def concatenate(cls, records: Sequence[Self]) -> Self:
        """The rows of all `records`, in order."""

        def join(*columns: Any) -> Any:
            return torch.cat(columns) if isinstance(columns[0], Tensor) else columns[0].concatenate(columns)

        return records[0] if len(records) == 1 else map_columns(join, *records)


def map_columns(function: Callable[..., Any], *items: Any) -> Any:
    """Apply `function` to matching columns of equally built records, and keep the structure."""
    first = items[0]
    if isinstance(first, Record):
        groups = zip(*(item.columns() for item in items), strict=True)
        return type(first)(*(map_columns(function, *group) for group in groups))
    if isinstance(first, tuple):
        return tuple(map_columns(function, *group) for group in zip(*items, strict=True))
    return function(*items)
