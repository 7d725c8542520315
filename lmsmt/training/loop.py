"""Minibatch training with early stopping, resumable checkpoints and a logged curve."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.io.atomic import write_json
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.progress import log, progress
from lmsmt.tensors import Record
from lmsmt.training.batches import shuffled_batches
from lmsmt.training.checkpoint import Checkpoint, Epoch
from lmsmt.training.precision import mixed_precision, without_denormals

Loss = Callable[[Any], Tensor]
"""Maps a batch of examples to their `(example,)` losses."""

_WARM_UP = 0.05  # The share of all updates over which the linear schedule rises.


@dataclass(frozen=True)
class TrainingConfig:
    """How a feature's parameters are fitted."""

    epochs: int = 20
    """The most passes over the examples."""
    patience: int = 2
    """Stop after this many passes without a better held-out loss."""
    batch_size: int = 2048
    """Examples for each update."""
    learning_rate: float = 0.02
    """Adam's largest step size."""
    schedule: str = "plateau"
    """plateau halves the step after each pass without gain. linear warms up, and falls to 0 at `epochs`."""
    clip: float | None = None
    """The largest norm that a gradient may have."""
    mixed_precision: bool = True
    """Multiply matrices in bfloat16 on a GPU that can, or on a CPU with AMX."""
    l1: float = 0.0
    """The weight of an L1 penalty beside the summed loss. It sets idle parameters to exactly 0."""
    l2: float = 0.0
    """The precision of a Gaussian prior on the parameters."""
    held_out: float = 0.02
    """The share of the training sentences that decides when to stop."""
    seed: int = 1
    """For initial parameters, sampling and the order of examples."""

    def __post_init__(self) -> None:
        require_at_least(1, epochs=self.epochs, patience=self.patience, batch_size=self.batch_size)
        require_at_least(0, learning_rate=self.learning_rate, l1=self.l1, l2=self.l2, seed=self.seed)
        require_choice("schedule", self.schedule, ("plateau", "linear"))
        require(self.clip is None or self.clip > 0, "clip must be above 0, or null.")
        require(0 < self.held_out < 1, "held_out must lie between 0 and 1.")


@without_denormals()
def train(
    module: nn.Module, loss: Loss, examples: Record, held_out: Record, config: TrainingConfig, directory: Path
) -> list[Epoch]:
    """Leave `module` with the parameters of its best epoch. Examples move to its device batch by batch.

    `directory` gets `curve.json`. While training runs it also holds a checkpoint to resume from.
    """
    device = next(module.parameters()).device
    optimizer = torch.optim.Adam(module.parameters(), weight_decay=config.l2 / len(examples), fused=True)
    checkpoint = Checkpoint(directory / "checkpoint.safetensors", module, optimizer)
    curve = checkpoint.restore()
    while len(curve) < config.epochs and _epochs_since_best(curve) < config.patience:
        torch.manual_seed(config.seed + 1000 * len(curve))  # A resumed run then draws the same numbers.
        batches = shuffled_batches(examples, config.batch_size)
        module.train()
        total = torch.zeros((), device=device)
        for step, rows in enumerate(progress(batches, f"Epoch {len(curve) + 1}", "batch")):
            optimizer.param_groups[0]["lr"] = _learning_rate(config, curve, (step + 0.5) / len(batches))
            with mixed_precision(device, config.mixed_precision):
                losses = loss(examples[rows].to(device))
            optimizer.zero_grad()
            losses.mean().backward()
            if config.clip:
                nn.utils.clip_grad_norm_(module.parameters(), config.clip, foreach=True)
            optimizer.step()
            if config.l1:
                _shrink(optimizer, config.l1 / len(examples))
            total += losses.detach().sum()
        curve.append(
            Epoch(float(total) / len(examples), _mean_loss(module, loss, held_out, config.batch_size))
        )
        require(
            math.isfinite(curve[-1].held_out_loss),
            "The loss is NaN or infinite. Lower training.learning_rate.",
        )
        log.debug("Epoch %d: %s", len(curve), curve[-1])
        checkpoint.save(curve, is_best=_epochs_since_best(curve) == 0)
        write_json(directory / "curve.json", [asdict(epoch) for epoch in curve])
    checkpoint.finish()
    module.eval()
    return curve


@torch.no_grad()
def _shrink(optimizer: torch.optim.Adam, penalty: float) -> None:
    """The proximal step of an L1 penalty, with the step size that Adam has just given each parameter."""
    (group,) = optimizer.param_groups
    for parameter, state in optimizer.state.items():
        scale = (state["exp_avg_sq"] / (1 - group["betas"][1] ** state["step"])).sqrt_().add_(group["eps"])
        limit = scale.reciprocal_().mul_(group["lr"] * penalty)
        parameter -= parameter.clamp(-limit, limit)


def _learning_rate(config: TrainingConfig, curve: list[Epoch], share_of_epoch: float) -> float:
    if config.schedule == "linear":
        done = (len(curve) + share_of_epoch) / config.epochs
        return config.learning_rate * min(done / _WARM_UP, (1 - done) / (1 - _WARM_UP))
    setbacks = sum(_epochs_since_best(curve[: end + 1]) > 0 for end in range(len(curve)))
    return config.learning_rate / 2**setbacks


def _epochs_since_best(curve: list[Epoch]) -> int:
    losses = [epoch.held_out_loss for epoch in curve]
    return len(losses) - 1 - losses.index(min(losses)) if losses else 0


@torch.no_grad()
def _mean_loss(module: nn.Module, loss: Loss, examples: Record, batch_size: int) -> float:
    module.eval()
    device = next(module.parameters()).device
    batches = (
        examples[start : start + batch_size].to(device) for start in range(0, len(examples), batch_size)
    )
    return float(sum(loss(batch).sum() for batch in batches)) / len(examples)
