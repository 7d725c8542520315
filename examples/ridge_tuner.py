"""Tuning as linear regression: weights that predict how a translation's score differs from its rivals'."""

from dataclasses import dataclass

import numpy as np

from lmsmt import LmsmtError
from lmsmt.tuning import Tuner, register


@register("ridge")
@dataclass(frozen=True)
class Ridge(Tuner):
    """Ridge regression of each translation's own score on its feature values, within each n-best list."""

    l2: float = 0.01
    """The penalty on the squared weights of the standardised features."""

    def __post_init__(self):
        if self.l2 <= 0:
            raise LmsmtError("l2 must be above 0.")

    def optimize(self, pool, weights, random):
        values, gains = pool.values.copy(), pool.gains()
        for sentence in range(len(pool)):  # Only the differences within a list decide its ranking.
            rows = pool.entries(sentence)
            values[rows] -= values[rows].mean(0)
            gains[rows] -= gains[rows].mean()
        varies = values.std(0) > 1e-6
        if not varies.any() or gains.std() < 1e-9:
            return weights
        spread = values.std(0)[varies]
        inputs = values[:, varies] / spread  # (entry, varying weight)
        covariance = inputs.T @ inputs / len(inputs) + self.l2 * np.eye(len(spread))
        fitted = np.linalg.solve(covariance, inputs.T @ gains / len(inputs)) / spread
        # The lists say nothing of the other weights, so those keep their share.
        weights[varies] = fitted * (np.abs(weights[varies]).sum() or 1) / (np.abs(fitted).sum() or 1)
        return weights
