"""Cached stages. Each is a directory named by a hash of all that went into it."""

import json
import os
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from lmsmt import __version__
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.curves import show_finished
from lmsmt.io.digests import checksum, digest
from lmsmt.io.errors import LmsmtError, require
from lmsmt.io.progress import log
from lmsmt.io.published import POINTER
from lmsmt.io.scratch import spilling_to
from lmsmt.io.settings import to_settings
from lmsmt.stages.shards import Shards
from lmsmt.system.manifest import STAGES


class Stages:
    """The stages of one system. With a `shared` cache they are built there, and linked into the system."""

    def __init__(self, system: Path, shared: Path | None = None) -> None:
        self.directory = system / STAGES
        self._workshop = shared or self.directory
        self.used: dict[str, Path] = {}  # The last stage of each name.

    @property
    def seconds(self) -> dict[str, float]:
        """How long each of the used stages took when it was built."""
        return {name: read_json(stage / "stage.json")["seconds"] for name, stage in self.used.items()}

    def ensure(
        self, name: str, inputs: Any, make: Callable[[Path], object], shards: Shards | None = None
    ) -> Path:
        """The finished stage. Unless it exists, `make` fills a directory, which may hold an earlier attempt.

        `inputs` are configs, paths (which count by their content) and the names of earlier stages.
        Any `shards` are made first. A job that finds another building the stage helps with those, and waits.
        """
        described = {"version": __version__, "inputs": to_settings(inputs, _content_of)}
        key = f"{name}-{digest([json.dumps(described, sort_keys=True)])}"
        finished, built = self.directory / key, self._workshop / key
        if finished.exists() or built.exists():
            log.info("%s: cached", name)
        else:
            with _as_builder(name, built, shards):
                log.info("%s: %s", name, "cached" if built.exists() else "building")
                if not built.exists():
                    _build(built, make, shards, described)
        if shards and built.exists():
            shards.delete(built)
        if not finished.exists():
            _link(built, finished)
        show_finished(finished)
        self.used[name] = finished
        return finished


@contextmanager
def _as_builder(name: str, stage: Path, shards: Shards | None) -> Iterator[None]:
    stage.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(stage.with_name(f".{stage.name}.lock"))
    try:
        held = lock.acquire(timeout=0)
    except Timeout:
        log.info("%s: another job has it", name)
        if shards:
            shards.make_some(stage)
        held = lock.acquire()
    with held:
        yield


def _build(
    stage: Path, make: Callable[[Path], object], shards: Shards | None, described: dict[str, Any]
) -> None:
    partial = stage.with_suffix(".partial")
    partial.mkdir(exist_ok=True)
    for leftover in list(partial.rglob(".*.tmp")):
        leftover.unlink()
    start = time.perf_counter()
    if shards:
        shards.make_all(stage)
    with spilling_to(stage.with_suffix(".scratch")):
        make(partial)
    write_json(partial / "stage.json", {**described, "seconds": round(time.perf_counter() - start, 2)})
    partial.rename(stage)


def _link(built: Path, finished: Path) -> None:
    def link_or_copy(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)

    partial = finished.with_name(f"{finished.name}.partial")
    shutil.rmtree(partial, ignore_errors=True)
    shutil.copytree(built, partial, copy_function=link_or_copy)
    partial.rename(finished)


def _content_of(path: Path) -> str:
    if (path / POINTER).is_file():  # It names a stage, and so stands for the whole model.
        path /= POINTER
    require(path.is_file(), f"{path} does not exist, or is no file. Check the path.")
    return checksum(path)


@contextmanager
def exclusive(system: Path) -> Iterator[None]:
    """Be the only writer of a system directory."""
    require(not system.is_file(), f"{system} is a file. Name a directory.")
    system.mkdir(parents=True, exist_ok=True)
    try:
        held = FileLock(system / ".lock").acquire(timeout=0)
    except Timeout:
        raise LmsmtError(
            f"Another lmsmt command is writing {system}. Wait for it, or use another directory."
        ) from None
    with held:
        yield
