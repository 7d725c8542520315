"""Optimised online rank learning (Watanabe 2012)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners.margins import smallest_step
from lmsmt.tuning.tuners.mert import line_search
from lmsmt.tuning.tuners.oracle import oracle_entries


@register("online_rank")
@dataclass(frozen=True)
class OnlineRankLearning(Tuner):
    """Ranks the translations that give a small batch its best score above all others of their lists."""

    online = True

    loss: str = "softmax"
    """hinge, over pairs, or softmax, over lists."""
    optimized: bool = True
    """Weigh each term of the loss by a passive-aggressive update, instead of following the gradient."""
    line_search: bool = True
    """End each round at the best score on the line through its first and last weights."""
    batch_size: int = 16
    """Sentences for each update."""
    learning_rate: float = 0.2
    """The first step size."""
    decay: float = 0.85
    """What the step size is multiplied by after each pass."""
    l2: float = 1e-5
    """The strength of the regulariser."""

    def __post_init__(self) -> None:
        require_choice("loss", self.loss, ("hinge", "softmax"))
        require_at_least(1, batch_size=self.batch_size)
        require(
            min(self.learning_rate, self.decay, self.l2) > 0, "learning_rate, decay and l2 must be above 0."
        )

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The weights after one pass."""
        start, batches = weights, pool.batches(self.batch_size, random)
        for number, sentences in enumerate(batches):
            rate = self.learning_rate * self.decay ** (pool.passes + number / len(batches))
            lists = pool.fresh(sentences, weights)
            weights = weights * (1 - self.l2 * rate)
            directions, columns, losses = self._terms(lists, weights)
            if self.optimized:
                weights[columns] += smallest_step(directions, losses, rate)
            elif (losses > 0).any():
                weights[columns] += rate * directions[losses > 0].mean(0)
            weights /= max(1.0, float(np.linalg.norm(weights)) * self.l2**0.5)
        if not self.line_search:
            return weights
        return start + line_search(pool, start, weights - start)[0] * (weights - start)

    def _terms(self, lists: Pool, weights: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The direction that lowers each term of the loss, the weights that those are over, and the terms."""
        oracle = np.repeat(oracle_entries(lists), np.diff(lists.offsets))
        directions, columns = lists.differences(oracle, np.arange(len(oracle)))
        margins = directions @ weights[columns]
        is_oracle = (lists.statistics == lists.statistics[oracle]).all(1)
        if self.loss == "hinge":
            return directions[~is_oracle], columns, 1 - margins[~is_oracle]
        starts, sizes = lists.offsets[:-1], np.diff(lists.offsets)
        scores = -margins, np.where(is_oracle, -margins, -np.inf)
        totals = [np.logaddexp.reduceat(each, starts) for each in scores]
        of_all, of_oracles = (
            np.exp(each - np.repeat(total, sizes)) for each, total in zip(scores, totals, strict=True)
        )
        gradients = np.add.reduceat((of_all - of_oracles)[:, None] * directions, starts)
        return gradients, columns, totals[0] - totals[1]
