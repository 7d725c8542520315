"""The options of the training loop."""

from dataclasses import dataclass, field
from inspect import signature
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.progress import log
from lmsmt.base.settings import number_or_truth

OPTIMIZERS: dict[str, Any] = {
    name.lower(): getattr(torch.optim, name)
    for name in (
        "Adam",
        "AdamW",
        "SGD",
        "Adagrad",
        "Adadelta",
        "Adafactor",
        "Adamax",
        "NAdam",
        "RAdam",
        "RMSprop",
    )
}
SCHEDULES = "plateau", "linear", "cosine", "inverse_sqrt", "constant"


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
    """The optimiser's largest step size."""
    schedule: str = "plateau"
    """plateau halves the step after each pass without gain. linear and cosine warm up, and fall to 0 at
    `epochs`. inverse_sqrt warms up, and then falls with the root of the updates. constant does neither."""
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
    optimizer: str = "adam"
    """One of torch.optim: adam, adamw, sgd, adagrad, adadelta, adafactor, adamax, nadam, radam or rmsprop."""
    optimizer_options: dict[str, Any] = field(default_factory=dict, hash=False)
    """Its further arguments, as {momentum: 0.9} or {weight_decay: 0.1}."""
    warm_up: float | None = None
    """The passes over which the step rises. Unset, a twentieth of `epochs`; for inverse_sqrt, 0.25."""
    init_from: Path | None = None
    """A system, or the out= of lmsmt train, whose feature of this name gives the first parameters. Its text
    and its vocabularies may be others."""

    def __post_init__(self) -> None:
        require_at_least(1, epochs=self.epochs, patience=self.patience, batch_size=self.batch_size)
        require_at_least(1, max_updates=self.max_updates)
        require_at_least(0, learning_rate=self.learning_rate, l1=self.l1, l2=self.l2, seed=self.seed)
        require(0 <= self.least_gain < 1, "least_gain must be at least 0 and below 1.")
        require_choice("schedule", self.schedule, SCHEDULES)
        require(self.warm_up is None or self.warm_up > 0, "warm_up must be above 0, or null.")
        require_choice("optimizer", self.optimizer, OPTIMIZERS)
        arguments = signature(OPTIMIZERS[self.optimizer]).parameters.keys() - {"params", "lr"}
        for name in self.optimizer_options:
            require_choice(f"argument of {self.optimizer}", name, sorted(arguments))
        typed = {name: number_or_truth(each) for name, each in self.optimizer_options.items()}
        object.__setattr__(self, "optimizer_options", typed)  # The command line gives them as text.
        require(not self.l1 or self.is_adam, "l1 needs optimizer=adam or adamw.")
        if self.l2 and "weight_decay" in self.optimizer_options:
            log.warning("training.l2 takes the place of the optimiser's weight_decay. Set l2=0 to use that.")
        require(self.clip is None or self.clip > 0, "clip must be above 0, or null.")
        require(0 < self.held_out < 1, "held_out must lie between 0 and 1.")

    @property
    def is_adam(self) -> bool:
        """Whether the optimiser is Adam, with either kind of weight decay."""
        return self.optimizer in ("adam", "adamw")

    def batch_size_for(self, examples: int) -> int:
        """`batch_size`, or what `max_updates` makes of it."""
        return max(self.batch_size, -(-examples // (self.max_updates or examples)))


def table_training(l2: float, batch_size: int = TrainingConfig.batch_size) -> TrainingConfig:
    """The training options for a classifier that looks up its weights.

    An update touches all weights, so there are few updates.
    """
    return TrainingConfig(l2=l2, batch_size=batch_size, max_updates=1000, distributed=False)
