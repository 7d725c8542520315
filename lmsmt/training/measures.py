"""Named measures of a model on held-out examples, which are summed over batches."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from torch import Tensor


@dataclass(frozen=True)
class Measure:
    """One batch's part in a mean. What is shown is `finish` of all totals over all counts."""

    total: Tensor
    """`()`: the batch's sum, or several numbers that `finish` gets as a NumPy array."""
    count: Tensor | int
    """How many items the batch has added up."""
    finish: Callable[[Any], float] = float
    """Turns the mean into the figure that is shown."""

    @classmethod
    def accuracy(cls, is_right: Tensor) -> "Measure":
        """The percentage of true flags."""
        return cls(100 * is_right.sum(), is_right.numel())

    @classmethod
    def perplexity(cls, losses: Tensor, symbols: Tensor | int) -> "Measure":
        """The perplexity, from negative natural log probabilities and how many `symbols` they predict."""
        return cls(losses.sum(), symbols, _exponential)


Measures = Callable[[Any, Tensor], Mapping[str, Measure]]
"""Gives the named measures of a batch, from its examples and their `(example,)` losses."""


def no_measures(examples: Any, losses: Tensor) -> dict[str, Measure]:
    """The `Measures` of a model that reports only its loss."""
    return {}


def _exponential(mean: float) -> float:
    return math.exp(min(mean, 700.0))  # A diverging model must not overflow it.
