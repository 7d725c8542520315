"""Semirings over log scores, so that one inside pass gives the sum over all derivations or the best of them.

No outside pass is needed. The gradient of a total with respect to a score is how often the
derivations use that score: its expected count under `SUM`, and its count in the best derivation under `MAX`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors.record import take

IMPOSSIBLE = -1e30
"""Stands for the log of 0. Differences of true infinities would be NaN."""

_LEAST_EXPONENT = -60.0  # Lower ones add nothing to a sum, and lead to slow, denormal numbers.
_EMPTY_SUM = 1e-30  # Its logarithm and the gradient of that are finite, and it vanishes beside 1.


class Semiring(ABC):
    """How a chart multiplies the parts of a derivation, and adds up alternative derivations."""

    size: int = 1
    """How many numbers make one value. If they are several, they lie along a tensor's first axis."""

    def times(self, one: Tensor, other: Tensor) -> Tensor:
        """The product of two values, which is the sum of their logarithms."""
        return one + other

    @abstractmethod
    def total(self, values: Tensor) -> Tensor:
        """Add up the alternatives that lie along the last axis of `values`."""


class ScalarSemiring(Semiring):
    """A semiring whose values are single numbers. It also adds up groups of uneven size."""

    @abstractmethod
    def total_by_group(self, values: Tensor, groups: Tensor, group_count: int) -> Tensor:
        """`(group, ...)`: add up the rows of `values: (row, ...)` by their `groups: (row,)`.

        No total is below `IMPOSSIBLE`, which is that of an empty group.
        """


class _LogSum(ScalarSemiring):
    """Adds probabilities. Its totals can be differentiated twice."""

    def total(self, values: Tensor) -> Tensor:
        return values.logsumexp(-1)

    def total_by_group(self, values: Tensor, groups: Tensor, group_count: int) -> Tensor:
        maxima = _maxima(values.detach(), groups, group_count)  # (group, ...)
        exponents = values - take(maxima, groups)  # (row, ...)
        exponents.detach().clamp_(min=_LEAST_EXPONENT)  # Unseen by autograd, which would keep a copy.
        return maxima + torch.full_like(maxima, _EMPTY_SUM).index_add_(0, groups, exponents.exp_()).log()


class _Max(ScalarSemiring):
    """Viterbi's semiring. The first of equal alternatives wins, so a gradient marks a single derivation."""

    def total(self, values: Tensor) -> Tensor:
        return values.max(-1).values

    def total_by_group(self, values: Tensor, groups: Tensor, group_count: int) -> Tensor:
        return _FirstMaxima.apply(values, groups, group_count)


SUM, MAX = _LogSum(), _Max()


@dataclass(frozen=True)
class KBest(Semiring):
    """Keeps the scores of the `size` best derivations, in falling order along a tensor's first axis."""

    size: int

    def times(self, one: Tensor, other: Tensor) -> Tensor:
        """The products of all pairs of ranks that can be among the best. `total` sorts and cuts them."""
        if self.size == 1:
            return one + other
        return torch.cat([one[rank] + other[: self.size // (rank + 1)] for rank in range(self.size)])

    def total(self, values: Tensor) -> Tensor:
        return values.movedim(0, -1).flatten(-2).topk(self.size).values.movedim(-1, 0)


@contextmanager
def differentiable(*scores: Tensor) -> Iterator[list[Tensor]]:
    """Switch autograd on, even within `torch.inference_mode`, and give `scores` as leaves of a new graph.

    Autograd refuses to keep an index that was made in inference mode, so clone such an index in the block.
    """
    with torch.inference_mode(False), torch.enable_grad():
        yield [(each.clone() if each.is_inference() else each.detach()).requires_grad_() for each in scores]


class _FirstMaxima(torch.autograd.Function):
    """The maximum of each group. PyTorch's own would share the gradient among rows that tie."""

    @staticmethod
    def forward(context: Any, values: Tensor, groups: Tensor, group_count: int) -> Tensor:
        maxima, none = _maxima(values, groups, group_count), len(values)
        rows = _spread(torch.arange(len(values), device=values.device, dtype=torch.int32), values)
        tied = torch.where(values == take(maxima, groups), rows, none)  # (row, ...)
        first = rows.new_full(maxima.shape, none).scatter_reduce_(0, _spread(groups, values), tied, "amin")
        context.save_for_backward(groups, take(first, groups) == rows)
        return maxima

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        groups, is_winner = context.saved_tensors
        return take(gradient.contiguous(), groups) * is_winner, None, None


def _maxima(values: Tensor, groups: Tensor, group_count: int) -> Tensor:
    maxima = values.new_full((group_count, *values.shape[1:]), IMPOSSIBLE)
    return maxima.scatter_reduce_(0, _spread(groups, values), values, "amax")


def _spread(column: Tensor, values: Tensor) -> Tensor:
    """`column: (row,)`, repeated to the shape of `values: (row, ...)`."""
    return column.view(len(column), *[1] * (values.dim() - 1)).expand_as(values)
