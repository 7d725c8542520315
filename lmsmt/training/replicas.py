"""Data-parallel training: each process of the team has a replica of the module, and a share of each batch."""

from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from torch import Tensor, nn

from lmsmt.base.io.storage import load_tensors, save_record
from lmsmt.base.parallel import team
from lmsmt.base.progress import log
from lmsmt.base.tensors import Record
from lmsmt.base.tensors.nested import named_tensors, with_tensors

T = TypeVar("T")

Loss = Callable[[Any], Tensor]
"""Maps a batch of examples to their `(example,)` losses."""


class Replica:
    """A module and its loss, as one of `size` processes has them."""

    def __init__(self, module: nn.Module, loss: Loss, rank: int = 0, size: int = 1) -> None:
        self.module, self.loss, self.rank, self.size = module, loss, rank, size
        self.device = next(module.parameters()).device

    def losses(self, examples: Record, rows: Tensor) -> Tensor:
        """`(example,)`: the losses of this process' share of the batch `rows: (example,)`."""
        if self.size == 1:
            return self.loss(examples[rows].to(self.device))
        share = rows[self.rank :: self.size]
        # Without a share of a tiny batch, it must still take part in averaging the gradients.
        return self._synchronized(examples[share if len(share) else rows].to(self.device))[: len(share)]

    def total(self, value: Tensor) -> Any:
        """The sum of `value` over the replicas: a float for the shape `()`, and else a NumPy array."""
        value = team.total(value) if self.size > 1 else value
        return value.cpu().numpy() if value.dim() else float(value)

    @cached_property
    def _synchronized(self) -> nn.Module:
        # A batch may well miss some parameters, such as those of rare words.
        return nn.parallel.DistributedDataParallel(
            _Objective(self.module, self.loss), process_group=team.tensor_group(), find_unused_parameters=True
        )


class _Objective(nn.Module):
    """A module whose `forward` is the loss, since DDP must see it as one."""

    def __init__(self, module: nn.Module, loss: Loss) -> None:
        super().__init__()
        self.module, self._loss = module, loss

    def forward(self, examples: Record) -> Tensor:
        return self._loss(examples)


def on_replicas(
    run: Callable[[Replica, Record, Record], T],
    module: nn.Module,
    loss: Loss,
    sets: tuple[Record, Record],
    directory: Path,
    distributed: bool,
) -> T:
    """Call `run` with a replica and both `sets` in each process. The leader's replica is `module` itself."""
    if not distributed or team.size() == 1:
        return run(Replica(module, loss), *sets)
    log.info("Training with DDP on %d processes", team.size())
    path = directory / "examples.safetensors"  # The others map the examples, and get only their layout.
    save_record(path, sets)
    layout = with_tensors(sets, {name: each.new_empty(0) for name, each in named_tensors(sets).items()})

    def work() -> T:
        return run(Replica(module, loss, team.rank(), team.size()), *with_tensors(layout, load_tensors(path)))

    result = team.together(work)[0]
    path.unlink()
    return result
