"""The options of training through the decoder."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.search.config import require_list_size
from lmsmt.training.config import TrainingConfig

LOSSES = "risk", "likelihood"


@dataclass(frozen=True)
class DiscriminativeConfig:
    """Training rule and merge features together with the weights, on held-out translations of the corpus."""

    features: list[str] | None = None
    """The rule and merge features to train. Unset, those that learn in no other way, or else all that
    are learnt and have parameters."""
    loss: str = "risk"
    """risk is the expected loss under the run's metric. likelihood is that of each list's best entries."""
    folds: int = 5
    """The parts of the training text. Each is translated by tables and models built from the rest."""
    nbest: int = 50
    """How many translations of each sentence are compared."""
    entropy: float = 2.0
    """The mean entropy, in nats, that the softmax over a list starts with. 2 spreads over seven entries."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=3, patience=3, batch_size=64, learning_rate=0.002, schedule="linear", distributed=False
        )
    )

    def __post_init__(self) -> None:
        require_choice("loss", self.loss, LOSSES)
        require(self.features != [], "features must name at least one, or be null.")
        require_at_least(2, folds=self.folds)
        require_list_size(2, nbest=self.nbest)
        require(self.entropy > 0, "entropy must be above 0.")
        require(
            self.training.init_from is None, "Give training.init_from to a feature, not to this training."
        )
