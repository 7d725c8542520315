"""Bringing the length of the translations to the wanted ratio, after any tuner."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.tuning.mert import line_search
from lmsmt.tuning.pool import Pool


def with_held_length(pool: Pool, weights: NDArray) -> NDArray:
    """`weights`, unless what they choose is too long or too short.

    Then it is the best point on the line along which the length changes most. Tuners that compare single
    translations need this, as they cannot see the length of the whole text.
    """
    if pool.objective.excess(pool.totals(weights)) <= 0:
        return weights
    # The weights that best predict an entry's length within its list. A word count is all they need.
    values, lengths = (pool.centered(each) for each in (pool.values, pool.statistics[:, -2]))
    direction = np.zeros_like(weights)
    direction[: values.shape[1]] = np.linalg.lstsq(values.T @ values, values.T @ lengths, rcond=1e-9)[0]
    step, reached = line_search(pool, weights, direction)
    return weights + step * direction if reached > pool.quality(weights) else weights
