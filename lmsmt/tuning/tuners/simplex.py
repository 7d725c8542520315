"""The downhill simplex method of Nelder and Mead, on the metric itself."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require_at_least
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner

_PROBES = 24


@register("simplex")
@dataclass(frozen=True)
class DownhillSimplex(Tuner):
    """Nelder and Mead's method: of several weight vectors, the one with the worst score is moved in turn."""

    restarts: int = 4
    """How often the simplex, which shrinks on the score's steps, is opened again around its best point."""

    def __post_init__(self) -> None:
        require_at_least(0, restarts=self.restarts)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The best point that was seen.

        Few entries ever come first, so the simplex moves among those that did so at some point nearby.
        """
        contenders, best = np.zeros(len(pool.values), dtype=bool), pool.quality(weights)
        for _ in range(1 + self.restarts):
            scale = np.abs(weights).mean()
            reach = scale * np.linspace(0, 1, _PROBES)[:, None]
            for probe in weights + reach * random.normal(size=(_PROBES, len(weights))):
                contenders[pool.best(pool.scores(probe))] = True
            simplex = np.vstack([weights, weights + scale * random.normal(size=(len(weights), len(weights)))])
            found = _climb(pool.among(contenders), simplex)
            contenders[pool.best(pool.scores(found))] = True
            if (score := pool.quality(found)) > best:
                weights, best = found, score
        return weights


def _climb(pool: Pool, simplex: NDArray) -> NDArray:
    from scipy.optimize import minimize  # Slow to import, and translating does without it.

    options = {"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-4}
    return minimize(lambda point: -pool.quality(point), simplex[0], method="Nelder-Mead", options=options).x
