"""Expected BLEU, or any other metric: the score of the statistics that a softmax over each list expects."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners.descent import minimize


@register("expected_bleu")
@dataclass(frozen=True)
class ExpectedBleu(Tuner):
    """Climbs a smooth form of the metric by its gradient."""

    sharpness: float = 10.0
    """What the weights, scaled to an absolute sum of 1, are multiplied by inside the softmax."""
    caution: float = 0.5
    """The penalty on the squared distance from the weights that a round starts with."""

    def __post_init__(self) -> None:
        require(self.sharpness > 0, "sharpness must be above 0.")
        require_at_least(0, caution=self.caution)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The nearby weights with the best expected score."""
        start = torch.from_numpy(unit_sum(weights))
        # The caution is set against relative gains, so that it means the same for any metric.
        scale = max(
            abs(float(pool.objective.gain(expected_totals(pool, self.sharpness * start).numpy()))), 1e-6
        )

        def loss(candidate: Tensor) -> Tensor:
            totals = expected_totals(pool, self.sharpness * candidate)
            # The objective is NumPy's, so autograd is given its tangent at these totals.
            at = totals.detach()
            tangent = (totals - at) @ torch.from_numpy(pool.objective.gradient(at.numpy()))
            gain = tangent + float(pool.objective.smooth(at.numpy()))
            return self.caution * (candidate - start).square().sum() - gain / scale

        return minimize(loss, start.numpy())


def expected_totals(pool: Pool, weights: Tensor) -> Tensor:
    """`(statistic,)`, under the softmax of float64 `weights: (weight,)`."""
    scores = Ragged(torch.from_numpy(pool.values) @ weights, torch.from_numpy(pool.offsets))
    top = maximum(scores.rows, scores.values.detach(), len(scores), -torch.inf)
    odds = (scores.values - take(top, scores.rows)).exp()
    return (odds / take(scores.sum(odds), scores.rows)) @ torch.from_numpy(pool.statistics)
