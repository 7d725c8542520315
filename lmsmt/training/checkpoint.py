"""The state of a training run, in one safetensors file."""

from collections import defaultdict
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.io.storage import load_tensors, save_tensors

LAST = "last.safetensors"
"""The state in which a training has ended."""
EARLIER = "earlier.safetensors"
"""A copy of such a state, from which a training with more epochs goes on."""
_MEASURE = "measure:"


@dataclass(frozen=True)
class Epoch:
    """Mean losses of one pass, and the model's named measures on the held-out examples."""

    training_loss: float
    held_out_loss: float
    measures: dict[str, float] = field(default_factory=dict)

    @property
    def values(self) -> dict[str, float]:
        return {"training_loss": self.training_loss, "held_out_loss": self.held_out_loss, **self.measures}

    def __str__(self) -> str:
        measures = "".join(f", {name} {value:.2f}" for name, value in self.measures.items())
        return f"training loss {self.training_loss:.4f}; held-out loss {self.held_out_loss:.4f}{measures}"


@dataclass(frozen=True)
class Position:
    """What has been done of an unfinished pass."""

    stretches: int = 0
    examples: int = 0
    loss: float = 0.0


class Checkpoint:
    """The current and the best parameters, the optimiser's moments, and how far training has come."""

    def __init__(
        self, directory: Path, module: nn.Module, optimizer: torch.optim.Optimizer, writes: bool
    ) -> None:
        self._path, self._earlier = directory / "checkpoint.safetensors", directory / EARLIER
        self._module, self._optimizer, self._writes = module, optimizer, writes
        self._best: dict[str, Tensor] = {}

    def save(self, curve: list[Epoch], position: Position, is_best: bool) -> None:
        current = self._module.state_dict()
        if is_best:
            self._best = {name: tensor.clone() for name, tensor in current.items()}
        if not self._writes:
            return
        # The file holds only tensors, so the curve and the position become tensors too.
        numbers: dict[str, Any] = {
            "curve": [astuple(each)[:2] for each in curve],
            "position": astuple(position),
        }
        for name in curve[-1].measures if curve else ():
            numbers[_MEASURE + name] = [epoch.measures[name] for epoch in curve]
        done = {name: torch.tensor(each, dtype=torch.float64, device="cpu") for name, each in numbers.items()}
        # Each tensor is named GROUP/NAME. The optimiser's groups are the numbers of its parameters.
        groups = {"current": current, "best": self._best, "done": done}
        groups |= {str(index): moments for index, moments in self._optimizer.state_dict()["state"].items()}
        save_tensors(
            self._path, {f"{group}/{name}": each[name] for group, each in groups.items() for name in each}
        )

    def restore(self) -> tuple[list[Epoch], Position]:
        """Pick up where an interrupted run stopped, and say where that is. A new run has an empty curve."""
        path = self._path if self._path.exists() else self._earlier
        if not path.exists():
            return [], Position()
        groups: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, tensor in load_tensors(path).items():
            group, name = key.split("/", 1)
            groups[group][name] = tensor.clone()
        if path == self._earlier and _shapes(groups["current"]) != _shapes(self._module.state_dict()):
            return [], Position()  # It is of another module that trains in this directory.
        self._module.load_state_dict(groups["current"])
        self._best = groups["best"]
        moments = {int(group): tensors for group, tensors in groups.items() if group.isdigit()}
        self._optimizer.load_state_dict({**self._optimizer.state_dict(), "state": moments})
        stretches, examples, loss = groups["done"]["position"].tolist()
        curve = [Epoch(*losses) for losses in groups["done"]["curve"].tolist()]
        for name in (name for name in groups["done"] if name.startswith(_MEASURE)):
            for epoch, value in zip(curve, groups["done"][name].tolist(), strict=True):
                epoch.measures[name.removeprefix(_MEASURE)] = value
        return curve, Position(int(stretches), int(examples), loss)

    def finish(self, keeps_last: bool) -> None:
        """Go back to the best parameters. The file becomes `LAST` if it `keeps_last`, and else goes."""
        self._module.load_state_dict(self._best)
        if not self._writes:
            return
        self._earlier.unlink(missing_ok=True)
        if keeps_last:
            self._path.replace(self._path.with_name(LAST))
        self._path.unlink(missing_ok=True)


def _shapes(tensors: dict[str, Any]) -> dict[str, torch.Size]:
    return {name: each.shape for name, each in tensors.items()}
