"""The curve of a stage: `curve.json`, with a point for each epoch or round, and its copy for TensorBoard."""

import os
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import read_json, write_json

CURVE = "curve.json"

_board: Path | None = None


def set_board(directory: Path | None) -> None:
    """Copy curves into `directory` from now on, or nowhere."""
    global _board
    if directory:
        require(bool(find_spec("tensorboard")), "tensorboard= needs: pip install 'lmsmt[tensorboard]'")
        directory.mkdir(parents=True, exist_ok=True)
        require(os.access(directory, os.W_OK), f"{directory} cannot be written. Change tensorboard=.")
    _board = directory


def write_curve(stage: Path, points: Sequence[Mapping[str, Any]]) -> None:
    """Store a curve that has gained a point. Its steps count from 1."""
    write_json(stage / CURVE, points)
    _show(stage, points, len(points) - 1)


def show_finished(stage: Path) -> None:
    """Copy the curve of a stage that was built earlier, unless TensorBoard has it."""
    if _board and (stage / CURVE).exists() and not (_board / stage.stem).exists():
        _show(stage, read_json(stage / CURVE), 0)


def _show(stage: Path, points: Sequence[Mapping[str, Any]], first: int) -> None:
    if _board is None:
        return
    from torch.utils.tensorboard import SummaryWriter

    folder = _board / stage.stem
    first *= folder.exists()
    with SummaryWriter(str(folder)) as writer:
        for step, point in enumerate(points[first:], first + 1):
            for name in (name for name in point if isinstance(point[name], float)):
                writer.add_scalar(name, point[name], step)
