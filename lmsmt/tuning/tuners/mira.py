"""Batch MIRA (Cherry and Foster 2012)."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require, require_at_least
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner


@register("mira")
@dataclass(frozen=True)
class BatchMira(Tuner):
    """Moves the weights from a translation that they favour but is bad, towards one that is good."""

    epochs: int = 30
    """Passes over the n-best lists in each round."""
    step: float = 0.01
    """The largest update, C."""
    decay: float = 0.999
    """How slowly the document that a sentence's score is measured in forgets earlier sentences."""

    def __post_init__(self) -> None:
        require_at_least(1, epochs=self.epochs)
        require(self.step > 0 and 0 < self.decay <= 1, "step must be above 0, and decay between 0 and 1.")

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The running average of the weights, at the epoch where it has the best score on the pool."""
        lists = [(pool.values[a:b], pool.statistics[a:b]) for a, b in pairwise(pool.offsets)]
        weights, total = weights.copy(), np.zeros_like(weights)
        background = np.ones(pool.statistics.shape[1])
        averages = []
        for epoch in range(1, self.epochs + 1):
            for sentence in random.permutation(len(lists)):
                values, statistics = lists[sentence]
                # Each entry is scored within a pseudo-document of earlier choices, scaled by its length.
                in_document = statistics + background
                gain, scores = pool.objective.gain(in_document) * in_document[:, -1], values @ weights
                # The hope has a high model score and is good. The fear has a high model score and is bad.
                hope, fear = (scores + gain).argmax(), (scores - gain).argmax()
                direction = values[hope] - values[fear]
                # Take the smallest step, up to `step`, that makes their margin as wide as their gap in gain.
                violation = gain[hope] - gain[fear] - direction @ weights
                if violation > 0 and direction.any():
                    weights += min(self.step, violation / (direction @ direction)) * direction
                background = self.decay * background + statistics[scores.argmax()]
                total += weights
            averages.append(total / (epoch * len(lists)))
        return max(averages, key=pool.quality)
