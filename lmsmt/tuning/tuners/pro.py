"""Pairwise ranking optimisation (Hopkins and May 2011)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.errors import require, require_at_least
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners.descent import minimize


@register("pro")
@dataclass(frozen=True)
class PairwiseRanking(Tuner):
    """Fits a logistic classifier that says which of two translations has the better score."""

    samples: int = 5000
    """Pairs drawn for each sentence."""
    kept: int = 50
    """How many of the drawn pairs become examples. They are those that differ most in their scores."""
    min_difference: float = 0.05
    """The least difference in their scores, divided by 100, that an example needs."""
    interpolation: float = 0.5
    """The share of the new weights in each round's result."""

    def __post_init__(self) -> None:
        require_at_least(1, samples=self.samples, kept=self.kept)
        require_at_least(0, min_difference=self.min_difference)
        require(0 < self.interpolation <= 1, "interpolation must be above 0 and at most 1.")

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """A step from `weights` towards the classifier's."""
        quality, differences = pool.objective.sentence_gains(pool.statistics), []
        for start, end in pairwise(pool.offsets):
            first, second = random.integers(start, end, size=(2, self.samples))
            gaps = quality[first] - quality[second]
            widest = np.argsort(-np.abs(gaps), kind="stable")[: self.kept]
            widest = widest[np.abs(gaps[widest]) > self.min_difference]
            differences.append(
                (pool.values[first[widest]] - pool.values[second[widest]]) * np.sign(gaps[widest])[:, None]
            )
        better_minus_worse = torch.from_numpy(np.vstack(differences))
        if not len(better_minus_worse):
            return weights

        def loss(candidate: torch.Tensor) -> torch.Tensor:
            return (
                torch.nn.functional.softplus(-better_minus_worse @ candidate).sum()
                + candidate.square().sum() / 2
            )

        fitted = unit_sum(minimize(loss, np.zeros_like(weights)))
        return self.interpolation * fitted + (1 - self.interpolation) * unit_sum(weights)
