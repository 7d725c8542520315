"""What all tuners have in common."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from lmsmt.tuning.pool import Pool


class Tuner:
    """Subclass it as a frozen dataclass of options, with one method."""

    online: ClassVar[bool] = False
    """It updates the weights sentence by sentence, on `Pool.fresh` lists. Its weights include those of
    sparse features, and keep their scale from one round to the next."""

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """Better weights than `weights: (weight,)`, judged on `pool`."""
        raise NotImplementedError
