"""The downhill simplex method of Nelder and Mead, on BLEU itself."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.io.errors import require_at_least
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.tuner import Tuner


@dataclass(frozen=True)
class DownhillSimplex(Tuner):
    """Nelder and Mead's method: of several weight vectors, the one with the worst BLEU is moved in turn."""

    restarts: int = 4
    """How often the simplex, which shrinks on the steps of BLEU, is opened again around its best point."""

    def __post_init__(self) -> None:
        require_at_least(0, restarts=self.restarts)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The best point that was seen."""
        from scipy.optimize import minimize  # Slow to import, and translating does without it.

        for _ in range(1 + self.restarts):
            spread = random.normal(size=(len(weights), len(weights))) * np.abs(weights).mean()
            options = {
                "initial_simplex": np.vstack([weights, weights + spread]),
                "xatol": 1e-3,
                "fatol": 1e-4,
            }
            weights = minimize(
                lambda point: -pool.bleu(point), weights, method="Nelder-Mead", options=options
            ).x
        return weights
