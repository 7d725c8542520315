"""The options of the training loop."""

from dataclasses import dataclass

from lmsmt.base.errors import require, require_at_least, require_choice


@dataclass(frozen=True)
class TrainingConfig:
    """How a feature's parameters are fitted."""

    epochs: int = 20
    """The most passes over the examples."""
    patience: int = 2
    """Stop after this many passes without a better held-out loss."""
    batch_size: int = 2048
    """Examples for each update, on all processes together."""
    max_updates: int | None = None
    """Let batches grow on a large corpus, so that a pass has at most this many updates."""
    learning_rate: float = 0.02
    """Adam's largest step size."""
    schedule: str = "plateau"
    """plateau halves the step after each pass without gain. linear warms up, and falls to 0 at `epochs`."""
    clip: float | None = None
    """The largest norm that a gradient may have."""
    mixed_precision: bool = True
    """Multiply matrices in bfloat16 on a GPU that can, or on a CPU with AMX or AVX-512 BF16."""
    distributed: bool = True
    """Share each batch among the processes of torchrun, or the tasks of a Slurm job."""
    l1: float = 0.0
    """The weight of an L1 penalty beside the summed loss. It sets idle parameters to exactly 0."""
    l2: float = 0.0
    """The precision of a Gaussian prior on the parameters."""
    held_out: float = 0.02
    """The share of the training sentences that decides when to stop."""
    seed: int = 1
    """For initial parameters, sampling and the order of examples. Unset, it follows the seed of the run."""
    least_gain: float = 0.0
    """For `patience` and `schedule`, a pass is a gain only if it lowers the held-out loss by this share."""
    graphs: bool = False
    """Keep the examples on the device, pad batches to a few shapes, and replay the steps as CUDA graphs."""

    def __post_init__(self) -> None:
        require_at_least(1, epochs=self.epochs, patience=self.patience, batch_size=self.batch_size)
        require_at_least(1, max_updates=self.max_updates)
        require_at_least(0, learning_rate=self.learning_rate, l1=self.l1, l2=self.l2, seed=self.seed)
        require(0 <= self.least_gain < 1, "least_gain must be at least 0 and below 1.")
        require_choice("schedule", self.schedule, ("plateau", "linear"))
        require(self.clip is None or self.clip > 0, "clip must be above 0, or null.")
        require(0 < self.held_out < 1, "held_out must lie between 0 and 1.")

    def batch_size_for(self, examples: int) -> int:
        """`batch_size`, or what `max_updates` makes of it."""
        return max(self.batch_size, -(-examples // (self.max_updates or examples)))


def table_training(l2: float, batch_size: int = TrainingConfig.batch_size) -> TrainingConfig:
    """The training options for a classifier that looks up its weights.

    An update touches all weights, so there are few updates.
    """
    return TrainingConfig(l2=l2, batch_size=batch_size, max_updates=1000, distributed=False)
