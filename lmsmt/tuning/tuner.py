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
    converges: ClassVar[bool] = False
    """Its rounds settle on some weights, so those of the last are kept. Otherwise, those of the best are."""
    controls_steps: ClassVar[bool] = False
    """It limits its own steps, and holds the length itself. Otherwise, both are done after each round."""
    list_size: ClassVar[int] = 100
    """How many translations of each sentence a round adds, unless the user says so."""

    @property
    def follows_max_step(self) -> bool:
        """Whether `tuning.max_step` limits its rounds."""
        return not (self.online or self.controls_steps)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """Better weights than `weights: (weight,)`, judged on `pool`."""
        raise NotImplementedError
