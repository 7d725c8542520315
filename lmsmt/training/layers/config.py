"""The options that all recurrent features have."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least
from lmsmt.training.config import TrainingConfig


def recurrent_training(epochs: int) -> TrainingConfig:
    """The training options that suit a recurrent network whose examples are sentences."""
    return TrainingConfig(
        epochs=epochs, batch_size=128, learning_rate=0.002, schedule="linear", clip=5.0, held_out=0.01
    )


@dataclass(frozen=True)
class NetworkConfig:
    """The size of a network, and its training."""

    hidden: int = 256
    """The size of word vectors and states: a multiple of 8."""
    layers: int = 1
    """How many recurrent layers are stacked."""
    dropout: float = 0.2
    """The share of activations that training drops."""
    min_count: int = 2
    """Symbols that training sees less often share one vector."""
    training: TrainingConfig = field(default_factory=lambda: recurrent_training(epochs=8))

    def __post_init__(self) -> None:
        require_at_least(1, hidden=self.hidden, layers=self.layers, min_count=self.min_count)
        require(self.hidden % 8 == 0, f"hidden must be a multiple of 8, not {self.hidden}.")
        require(0 <= self.dropout < 1, "dropout must be at least 0 and below 1.")
