"""Minibatch training with early stopping, resumable checkpoints and a logged curve."""

import math
from dataclasses import replace
from pathlib import Path

import torch
from torch import nn
from tqdm import tqdm

from lmsmt.base.errors import require
from lmsmt.base.io.curves import write_curve
from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import Record
from lmsmt.training.batches import shuffled_batches, stretches
from lmsmt.training.checkpoint import Checkpoint, Epoch, Position
from lmsmt.training.config import TrainingConfig
from lmsmt.training.graphs.choosing import choose_steps
from lmsmt.training.measures import Measures, no_measures
from lmsmt.training.precision import tensor_float, without_denormals
from lmsmt.training.replicas import Loss, Replica, on_replicas
from lmsmt.training.schedules import epochs_since_best, learning_rate
from lmsmt.training.validation import validate


def train(
    module: nn.Module,
    loss: Loss,
    examples: Record,
    held_out: Record,
    config: TrainingConfig,
    directory: Path,
    measures: Measures = no_measures,
    criterion: str | None = None,
    keeps_last: bool = False,
) -> list[Epoch]:
    """Leave `module` with the parameters of its best epoch.

    The best has the least held-out loss, or the highest value of the measure that `criterion` names.
    `directory` gets `curve.json`. While training runs it also holds a checkpoint to resume from. With
    `keeps_last`, that of the last allowed epoch stays as the file `LAST`, from which more epochs can go on.
    """
    config = replace(config, batch_size=config.batch_size_for(len(examples)))

    def run(replica: Replica, examples: Record, held_out: Record) -> list[Epoch]:
        with without_denormals(), tensor_float(config.mixed_precision):
            return _Run(replica, examples, config, directory, criterion).finish(
                held_out, measures, keeps_last
            )

    return on_replicas(run, module, loss, (examples, held_out), directory, config.distributed)


class _Run:
    """One process' part in training. All take the same steps, and the first writes the files."""

    def __init__(
        self,
        replica: Replica,
        examples: Record,
        config: TrainingConfig,
        directory: Path,
        criterion: str | None,
    ) -> None:
        self.replica, self.examples, self.config, self.directory = replica, examples, config, directory
        self.module, self.criterion = replica.module, criterion
        self.steps = choose_steps(replica, examples, config)
        self.checkpoint = Checkpoint(
            directory, self.module, self.steps.optimizer.inner, writes=replica.rank == 0
        )
        self.curve, self.position = self.checkpoint.restore()

    def finish(self, held_out: Record, measures: Measures, keeps_last: bool) -> list[Epoch]:
        """Train until the held-out examples show no more gain."""
        curve, config = self.curve, self.config
        if curve or self.position.examples:
            log.info("Resuming after %d epochs and %d examples", len(curve), self.position.examples)
        while (
            len(curve) < config.epochs and epochs_since_best(self._costs, config.least_gain) < config.patience
        ):
            # One pass over the examples, and then the held-out loss and measures.
            loss = self._train_epoch()
            curve.append(Epoch(loss, *validate(self.replica, held_out, measures, config.batch_size)))
            require(
                math.isfinite(curve[-1].held_out_loss),
                "The loss is NaN or infinite. Lower training.learning_rate.",
            )
            if self.replica.rank == 0:
                log.info("Epoch %d of %d: %s", len(curve), config.epochs, curve[-1])
                write_curve(self.directory, [epoch.values for epoch in curve])
            # A resumed run starts from here. The best parameters are kept beside the current ones.
            self.position = Position()
            self.checkpoint.save(curve, self.position, is_best=epochs_since_best(self._costs) == 0)
        self.checkpoint.finish(keeps_last and len(curve) == config.epochs)
        self.module.eval()
        return curve

    @property
    def _costs(self) -> list[float]:
        """The criterion of early stopping for each epoch so far, signed so that less is better."""
        return [
            -each.measures[self.criterion] if self.criterion else each.held_out_loss for each in self.curve
        ]

    def _train_epoch(self) -> float:
        """Train for one epoch, or the rest of an interrupted one, and return its mean loss.

        A long epoch goes stretch by stretch, with a checkpoint after each.
        """
        size, epoch = len(self.examples), len(self.curve)
        seed = self.config.seed + 1000 * epoch  # A resumed run then draws the same numbers.
        parts = stretches(size, self.config.batch_size, seed)
        self.module.train()
        with progress(None, f"Epoch {epoch + 1}", "example", size) as bar:
            bar.update(self.position.examples)
            for number in range(self.position.stretches, len(parts)):
                if number:
                    self.checkpoint.save(self.curve, self.position, is_best=False)
                examples = self.examples[parts[number]] if len(parts) > 1 else self.examples
                loss = self._train_stretch(examples, parts[number].start, seed + 10**6 * number, bar)
                before = self.position
                self.position = Position(number + 1, before.examples + len(examples), before.loss + loss)
        return self.position.loss / size

    def _train_stretch(self, examples: Record, start: int, seed: int, bar: tqdm) -> float:
        """Train on the stretch `examples`, which begins at row `start`, and return the summed loss."""
        config, replica, steps = self.config, self.replica, self.steps
        torch.manual_seed(seed)
        batches = [start + rows for rows in shuffled_batches(examples, config.batch_size)]
        if replica.rank:
            torch.manual_seed(seed + 10**12 * replica.rank)  # The same batches, but dropout of its own.
        total, done, size = steps.total.zero_(), 0, len(self.examples)
        for number, (rows, take_step) in enumerate(zip(batches, steps.over(batches), strict=True)):
            # The schedule's step size depends on how much of the epoch is done at the middle of this batch.
            share = self.position.examples / size + len(examples) / size * ((number + 0.5) / len(batches))
            steps.optimizer.set_rate(learning_rate(config, self._costs, share))
            take_step()
            done += len(rows)
            if bar.update(len(rows)):  # Only when the bar is drawn, since reading the loss makes a GPU wait.
                bar.set_postfix(loss=f"{float(total) * replica.size / done:.4f}")
        return replica.total(total)
