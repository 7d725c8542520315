"""The ordinary steps of training, in which each batch moves to the device as it is."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from lmsmt.base.tensors import Record
from lmsmt.training.config import TrainingConfig
from lmsmt.training.optimizer import Optimizer
from lmsmt.training.precision import mixed_precision
from lmsmt.training.replicas import Replica


class Steps:
    """Takes one update for each batch of `examples`, and adds up the losses in `total`."""

    def __init__(self, replica: Replica, examples: Record, config: TrainingConfig) -> None:
        self.replica, self.examples, self.config = replica, examples, config
        self.optimizer = Optimizer(replica.module, config, len(examples))
        self.total = torch.zeros((), device=replica.device)

    def over(self, batches: Sequence[Tensor]) -> Iterator[Callable[[], None]]:
        """A function for each batch of rows, which takes its step. Call each before asking for the next."""
        return (partial(self._step, rows) for rows in batches)

    def _step(self, rows: Tensor) -> None:
        with mixed_precision(self.replica.device, self.config.mixed_precision):
            losses = self.replica.losses(self.examples, rows)  # (example,), of this process' part
        self.learn(losses.sum(), len(rows))

    def learn(self, loss: Tensor, count: Tensor | int) -> None:
        """Update the module by the summed `loss: ()` of this process' part of `count` examples."""
        self.optimizer.inner.zero_grad()
        (loss * self.replica.size / count).backward()  # DDP takes the mean over the replicas.
        self.optimizer.update()
        self.total += loss.detach()
