"""The state of a training run, in one safetensors file."""

from collections import defaultdict
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.io.storage import load_tensors, save_tensors


@dataclass(frozen=True)
class Epoch:
    """Mean losses of one pass."""

    training_loss: float
    held_out_loss: float


class Checkpoint:
    """The current and the best parameters, the optimiser's moments, and the curve so far."""

    def __init__(self, path: Path, module: nn.Module, optimizer: torch.optim.Optimizer) -> None:
        self._path, self._module, self._optimizer = path, module, optimizer
        self._best: dict[str, Tensor] = {}

    def save(self, curve: list[Epoch], is_best: bool) -> None:
        current = self._module.state_dict()
        if is_best:
            self._best = {name: tensor.clone() for name, tensor in current.items()}
        losses = torch.tensor([astuple(epoch) for epoch in curve], dtype=torch.float64, device="cpu")
        groups = {"current": current, "best": self._best, "curve": {"losses": losses}}
        groups |= {str(index): moments for index, moments in self._optimizer.state_dict()["state"].items()}
        save_tensors(
            self._path, {f"{group}/{name}": each[name] for group, each in groups.items() for name in each}
        )

    def restore(self) -> list[Epoch]:
        """Pick up where an interrupted run stopped, and return its curve. A new run has an empty one."""
        if not self._path.exists():
            return []
        groups: dict[str, dict[str, Any]] = defaultdict(dict)
        for key, tensor in load_tensors(self._path).items():
            group, name = key.split("/", 1)
            groups[group][name] = tensor.clone()
        self._module.load_state_dict(groups["current"])
        self._best = groups["best"]
        moments = {int(group): tensors for group, tensors in groups.items() if group.isdigit()}
        self._optimizer.load_state_dict({**self._optimizer.state_dict(), "state": moments})
        return [Epoch(*losses) for losses in groups["curve"]["losses"].tolist()]

    def finish(self) -> None:
        """Go back to the best parameters, and delete the file."""
        self._module.load_state_dict(self._best)
        self._path.unlink()
