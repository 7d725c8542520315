"""What all tuners have in common."""

from typing import Any, ClassVar, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import LmsmtError
from lmsmt.tuning.pool import Pool

S = TypeVar("S")


class TuningSteps(Protocol[S]):
    """The cached steps that can tune a stored system. `S` is the description of such a system."""

    def tune(self, tuner: "Tuner") -> S:
        """The system with the weights that `tuner` finds on the development set."""

    def require_training_text(self) -> None:
        """Refuse a system that does not have its training text, as an imported one."""

    def add_precedents(self, tuned: S, tuner: Any) -> S:
        """The `tuned` system with n-best lists of training sentences, to adapt its weights to each input."""


class Tuner:
    """An optimiser of weights. Subclass it as a frozen dataclass of options, and write `optimize`.

    Set the class attributes without a type annotation, since they would otherwise become options.
    """

    online: ClassVar[bool] = False
    """Whether the tuner updates sentence by sentence, on `Pool.fresh` lists. Its weights then include those
    of sparse features, and keep their scale from one round to the next. Other tuners' weights are scaled to
    an absolute sum of 1."""
    converges: ClassVar[bool] = False
    """Whether the rounds settle on some weights. The last round is then kept, unless it ends over 5% below
    the start. Otherwise the best round is kept."""
    controls_steps: ClassVar[bool] = False
    """Whether the tuner limits its steps and holds the length. Otherwise, both are done after each round."""
    list_size: ClassVar[int] = 100
    """How many translations of each sentence a round adds, unless the user says so."""

    @property
    def follows_max_step(self) -> bool:
        """Whether `tuning.max_step` limits its rounds."""
        return not (self.online or self.controls_steps)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """Better weights than `weights: (weight,)`, judged on `pool`. It is called once in each round.

        It may change `weights` in place, and must return finite numbers. `random` follows `seed=`.
        """
        raise LmsmtError(f"{type(self).__name__} has no method optimize(pool, weights, random). Write one.")

    def tune_system(self, steps: TuningSteps[S]) -> S:
        """Take the steps that tune a stored system. For most tuners, that is one."""
        return steps.tune(self)
