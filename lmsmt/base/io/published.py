"""The directory of a model that stands alone: a small file in it names the finished stage."""

from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import damaged, read_versioned, write_json

FORMAT_VERSION = 1
POINTER = "model.json"


def publish(directory: Path, stage: Path, kind: str) -> None:
    """Make `directory` stand for `stage`, which lies within it. This step is atomic."""
    content = {"format": FORMAT_VERSION, "kind": kind, "stage": stage.relative_to(directory).as_posix()}
    write_json(directory / POINTER, content)


def published_stage(directory: Path, kind: str) -> Path:
    """Where the model lies that was published in `directory`."""
    path = directory / POINTER
    content = read_versioned(path, FORMAT_VERSION) if path.is_file() else {}
    require(content.get("kind") == kind, f"{directory} is no {kind}. Check the path, or train one there.")
    stage = Path(str(content.get("stage")))
    if stage.is_absolute() or ".." in stage.parts:
        raise damaged(path, "its stage lies elsewhere")
    return directory / stage


def require_free_for(directory: Path, kind: str) -> None:
    """Refuse to put a model in the place of one of another kind."""
    path = directory / POINTER
    present = read_versioned(path, FORMAT_VERSION).get("kind") if path.is_file() else kind
    require(present == kind, f"{directory} holds a {present}. Name another directory.")
