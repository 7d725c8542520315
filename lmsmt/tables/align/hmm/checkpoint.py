"""Resuming the rounds of EM after an interruption."""

import time
from collections.abc import Sequence
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.progress import log
from lmsmt.tables.align.hmm.models import Model1

_SECONDS_BETWEEN = 20.0  # Less work than this is not worth the writing.


class Checkpoint:
    """The parameters of both directions after some round. One stage may train several, each with a `name`."""

    def __init__(self, directory: Path, name: str) -> None:
        self._path, self._saved_at = directory / f"em-{name}.safetensors", time.monotonic()
        self.rounds = int(load_tensors(self._path)["rounds"]) if self._path.exists() else 0

    def restore(self, models: Sequence[Model1]) -> None:
        """Give `models` the parameters that they had after `rounds`."""
        log.info("Resuming after %d rounds of EM", self.rounds)
        stored = load_tensors(self._path)
        for name, tensor in _parameters(models).items():
            tensor.copy_(stored[name])

    def save(self, rounds: int, models: Sequence[Model1]) -> None:
        if time.monotonic() - self._saved_at >= _SECONDS_BETWEEN:
            save_tensors(self._path, {**_parameters(models), "rounds": torch.tensor(rounds, device="cpu")})
            self._saved_at = time.monotonic()


def delete_checkpoints(directory: Path) -> None:
    """Remove the checkpoints of EM, once the links are stored."""
    for path in directory.glob("em-*.safetensors"):
        path.unlink()


def _parameters(models: Sequence[Model1]) -> dict[str, Tensor]:
    """The tensors of both directions by name. One that they share comes once."""
    named = {
        each: f"{side}/{name}"
        for side, model in enumerate(models)
        for name, each in model.parameters().items()
    }
    return {name: each for each, name in named.items()}
