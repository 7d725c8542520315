"""The passive-aggressive update (Crammer et al. 2006), for many constraints at once."""

import numpy as np
from numpy.typing import NDArray

_SWEEPS = 10
_SETTLED = 1e-6


def smallest_step(directions: NDArray, shortfalls: NDArray, limit: float) -> NDArray:
    """`(weight,)`: the shortest step with `directions @ step >= shortfalls`, as far as `limit` allows.

    The step is a sum of `directions: (constraint, weight)` with multipliers, which dual coordinate ascent
    finds between 0 and `limit`. They are then scaled to a sum of at most `limit`.
    """
    norms = np.square(directions).sum(1)
    multipliers, step = np.zeros(len(directions)), np.zeros(directions.shape[1])
    for _ in range(_SWEEPS):
        missing = shortfalls - directions @ step
        movable = ((missing > _SETTLED) & (multipliers < limit)) | ((missing < -_SETTLED) & (multipliers > 0))
        for row in np.flatnonzero(movable & (norms > 0)):
            wanted = multipliers[row] + (shortfalls[row] - directions[row] @ step) / norms[row]
            change = min(max(wanted, 0.0), limit) - multipliers[row]
            multipliers[row] += change
            step += change * directions[row]
    return step * limit / max(multipliers.sum(), limit)
