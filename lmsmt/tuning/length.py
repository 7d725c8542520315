"""Bringing the length of the translations to the wanted ratio, after any tuner."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.tuning.pool import Pool
from lmsmt.tuning.tuners.mert import line_search


def with_held_length(pool: Pool, weights: NDArray) -> NDArray:
    """`weights`, unless what they choose is too long or too short.

    Then it is the best point on the line along which the length changes most. Tuners that compare single
    translations need this, as they cannot see the length of the whole text.
    """
    if pool.objective.excess(pool.totals(weights)) <= 0:
        return weights
    direction = np.zeros_like(weights)
    direction[: pool.values.shape[1]] = pool.regression(pool.statistics[:, -2])
    step, reached = line_search(pool, weights, direction)
    return weights + step * direction if reached > pool.quality(weights) else weights
