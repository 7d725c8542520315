"""Expected BLEU: BLEU of the statistics that a softmax over each n-best list expects."""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.io.errors import require, require_at_least
from lmsmt.metrics.bleu import ORDER
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import maximum
from lmsmt.tuning.descent import minimize
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.tuner import Tuner

_BREVITY_SHARPNESS = 500.0  # Rounds the corner of the brevity penalty, which would stall the optimiser.


@dataclass(frozen=True)
class ExpectedBleu(Tuner):
    """Climbs a smooth form of corpus BLEU by its gradient."""

    sharpness: float = 10.0
    """What the weights, scaled to an absolute sum of 1, are multiplied by inside the softmax."""
    caution: float = 0.5
    """The penalty on the squared distance from the weights that a round starts with."""

    def __post_init__(self) -> None:
        require(self.sharpness > 0, "sharpness must be above 0.")
        require_at_least(0, caution=self.caution)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The nearby weights with the best expected BLEU."""
        start = unit_sum(weights)

        def loss(candidate: Tensor) -> Tensor:
            distance = (candidate - torch.from_numpy(start)).square().sum()
            return self.caution * distance - log_expected_bleu(pool, self.sharpness * candidate)

        return minimize(loss, start)


def log_expected_bleu(pool: Pool, weights: Tensor) -> Tensor:
    """`()`, for float64 `weights: (weight,)`. It tends to the log of `pool.bleu` as they grow."""
    scores = Ragged(torch.from_numpy(pool.values) @ weights, torch.from_numpy(pool.offsets))
    top = maximum(scores.rows, scores.values.detach(), len(scores), -torch.inf)
    odds = (scores.values - take(top, scores.rows)).exp()
    expected = (odds / take(scores.sum(odds), scores.rows)) @ torch.from_numpy(pool.statistics) + 1e-9
    precision = (expected[:ORDER] / expected[ORDER : 2 * ORDER]).log().mean()
    return precision - torch.nn.functional.softplus(expected[-1] / expected[ORDER] - 1, _BREVITY_SHARPNESS)
