"""The log-linear weights as parameters, at the scale of a softmax that is neither flat nor sharp."""

import numpy as np
import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged
from lmsmt.tuning.discriminative.lists import TrainingLists
from lmsmt.tuning.discriminative.losses import linear_gains
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.tuners.newton import at_entropy

_SAMPLE = 3000  # Of lists.


class ScaledWeights(nn.Module):
    """Weights for the values of `lists`, and then for those of features that the lists lack.

    Each is learnt in units of its value's spread within a list, so that one step size suits all.
    """

    price: float
    """What a nat of entropy is worth, in points of the metric. At this price, sharpening gains nothing."""
    unit: Tensor  # (weight,): 0 for one that must not be tuned
    start: Tensor  # (weight,)

    def __init__(
        self,
        lists: TrainingLists,
        weights: list[float],
        is_tunable: list[bool],
        objective: Objective,
        entropy: float,
    ) -> None:
        super().__init__()
        offsets = lists.parts.offsets[: _SAMPLE + 1]
        values, statistics = (each[: offsets[-1]].double() for each in (lists.values, lists.statistics))
        pool = Pool(values.numpy(), statistics.numpy(), offsets.numpy(), Ragged.from_lists([]), objective)

        # Scale the weights that gave the lists. Short lists get at most half of their greatest entropy.
        known, new = np.array(weights[: values.shape[1]]), len(weights) - values.shape[1]
        scaled, shares = at_entropy(pool, known, min(entropy, np.log(np.diff(pool.offsets)).mean() / 2))
        self._scale = float(np.abs(scaled).sum() / np.abs(known).sum()) if known.any() else 1.0

        # The price is the slope of the regression of the gains on the logits.
        gains = linear_gains(objective, statistics, statistics[offsets[:-1]].mean(0), len(lists.row)).numpy()
        logits = pool.centered(pool.scores(scaled), shares)
        self.price = max(float(shares @ (logits * gains) / max(shares @ logits**2, 1e-9)), 0.0)

        # A new feature gives logits. It and a value that never differs within a list have the unit 1.
        spread = np.sqrt(shares @ pool.centered(pool.values, shares) ** 2 / len(pool))
        units = np.append(1 / np.where(spread > 1e-3, spread, 1.0), np.ones(new)) * is_tunable
        self.register_buffer("unit", torch.from_numpy(units).float())
        self.register_buffer("start", torch.from_numpy(np.append(scaled, np.ones(new))).float())
        self.change = nn.Parameter(torch.zeros_like(self.start))

    def forward(self) -> Tensor:
        """`(weight,)`: the weights that give logits."""
        return self.start + self.unit * self.change

    def for_search(self) -> np.ndarray:
        """`(weight,)`: the weights at the scale that they had in the search."""
        return self().detach().cpu().double().numpy() / self._scale
