"""Online large-margin training (Watanabe, Suzuki, Tsukada and Isozaki 2007)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require, require_at_least
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners.margins import smallest_step
from lmsmt.tuning.tuners.oracle import oracle_entries


@register("large_margin")
@dataclass(frozen=True)
class OnlineLargeMargin(Tuner):
    """MIRA between the best translations that were ever found and those that the weights now favour."""

    online = True

    oracles: int = 10
    """How many of a sentence's best translations by the metric are to win."""
    rivals: int = 100
    """How many of its best by the model they are to win against. With few, dense weights shrink to 0."""
    step: float = 0.01
    """The largest update, C."""
    batch_size: int = 32
    """How many sentences are decoded together. The weights change after each sentence."""

    def __post_init__(self) -> None:
        require_at_least(1, oracles=self.oracles, rivals=self.rivals, batch_size=self.batch_size)
        require(self.step > 0, "step must be above 0.")

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The mean of the weights over one pass."""
        document = pool.statistics[oracle_entries(pool)]
        whole, weights = document.sum(0), weights.copy()
        lag, updates = np.zeros_like(weights), 0  # The mean is `weights - lag / updates`.
        for sentences in pool.batches(self.batch_size, random):
            fresh = pool.fresh(sentences, weights)
            for row, sentence in enumerate(sentences):
                lists = Pool.joined([fresh.only([row]), pool.only([sentence])])
                # The gain is that of all oracles, with this sentence's replaced. It is scaled to count words.
                gain = pool.objective.gain(whole - document[sentence] + lists.statistics) * whole[-1]
                good = np.argsort(-gain, kind="stable")[: self.oracles]
                scores = lists.scores(weights)
                favoured = np.argsort(-scores[: len(fresh.entries(row))], kind="stable")
                better, worse = (each.ravel() for each in np.meshgrid(good, favoured[: self.rivals]))
                better, worse = (each[gain[better] > gain[worse]] for each in (better, worse))
                directions, columns = lists.differences(better, worse)
                shortfalls = gain[better] - gain[worse] - (scores[better] - scores[worse])
                step = smallest_step(directions, shortfalls, self.step)
                weights[columns] += step
                lag[columns] += updates * step
                updates += 1
        return weights - lag / updates
