"""Cached stages. Each is a directory named by a hash of all that went into it, the code included."""

import json
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from filelock import Timeout

from lmsmt import __version__
from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.heap import reusing_memory
from lmsmt.base.io import locks
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.curves import show_finished
from lmsmt.base.io.digests import checksum, digest
from lmsmt.base.io.published import POINTER
from lmsmt.base.io.scratch import spilling_to
from lmsmt.base.progress import log, silenced
from lmsmt.base.provenance.digests import CODE_MARK, code_digest, home_module
from lmsmt.base.provenance.plugins import patching_plugins
from lmsmt.base.settings import to_settings
from lmsmt.experiment.stages.shards import Shards
from lmsmt.system.manifest import MANIFEST, STAGES, is_system

_DESCRIPTION = "stage.json"
_ANY_HASH = "[0-9a-f]" * 16


class Stages:
    """The stages of one system. With a `shared` cache they are built there, and linked into the system.

    With `trusts_older`, a stage that other code made from the same inputs counts as cached.
    """

    def __init__(self, system: Path, shared: Path | None = None, trusts_older: bool = False) -> None:
        self.directory = system / STAGES
        self._workshop, self._trusts_older = shared or self.directory, trusts_older
        self._places = [self.directory, self._workshop]  # Where a finished stage may lie.
        self.used: dict[str, Path] = {}  # The last stage of each name.
        self.trusted: list[str] = []  # The names of those that other code made.
        self.just_built: set[str] = set()  # The names of those that another process of this run has told of.

    @property
    def seconds(self) -> dict[str, float]:
        """How long each of the used stages took when it was built."""
        return {name: read_json(stage / _DESCRIPTION)["seconds"] for name, stage in self.used.items()}

    def ensure(
        self, name: str, inputs: Any, make: Callable[[Path], object], shards: Shards | None = None
    ) -> Path:
        """The finished stage. Unless it exists, `make` fills a directory, which may hold an earlier attempt.

        `inputs` are configs, paths (which count by content) and the names of earlier stages. The code of
        `make`'s module counts too, with all that it imports. A class that is found by name, as a feature is,
        must be among the inputs as its `code_digest`.
        Any `shards` are made first. A job that finds another building the stage helps with those, and waits.
        """
        code = [code_digest(module) for module in (home_module(make), *patching_plugins())]
        described = {"version": __version__, "code": code, "inputs": to_settings(inputs, _content_of)}
        key = f"{name}-{digest([json.dumps(described, sort_keys=True)])}"
        if self._trusts_older and not self._find(key) and (older := self._older(name, described["inputs"])):
            key = older
            self.trusted += [name] * (name not in self.trusted)
            log.warning("%s: trusting a stage that other code made", name)
        self.used[name] = self._provide(
            name, key, lambda stage: _build(stage, make, shards, described), shards
        )
        return self.used[name]

    def extract(self, name: str, stage: Path, folder: str) -> Path:
        """A stage of its own for what a finished `stage` holds in `folder`."""
        return self.ensure(name, [stage.name, folder], partial(_copy_folder, stage / folder))

    def unused(self) -> "Stages":
        """The same stages, for another process."""
        return Stages(self.directory.parent, self._workshop, self._trusts_older)

    def aside(self) -> "Stages":
        """For stages that no system needs once it is built. Only a shared cache gets them, if any."""
        stages = self.unused()
        stages.directory = self._workshop
        return stages

    def relatives(self, name: str, inputs: Any, *keys: str) -> Iterator[tuple[Path, dict[str, Any]]]:
        """The system's finished stages, with their inputs, that have these `inputs` but for some `keys`."""
        wanted, free = json.loads(json.dumps(to_settings(inputs, _content_of))), dict.fromkeys(keys)
        for path in sorted(self._places[0].glob(f"{name}-{_ANY_HASH}/{_DESCRIPTION}")):
            own = read_json(path)["inputs"]
            if isinstance(own, dict) and own | free == wanted | free:
                yield path.parent, own

    def lacks(self, ask: Callable[..., object]) -> bool:
        """Whether `ask(stages=self)`, which must not open its stage, would build it."""
        probe = _Probe(self.directory.parent, self._workshop, self._trusts_older)
        with silenced():
            ask(stages=probe)
        return probe.is_missing

    def _provide(self, name: str, key: str, build: Callable[[Path], None], shards: Shards | None) -> Path:
        finished, built = self.directory / key, self._workshop / key
        if self._find(key):
            if name not in self.just_built and self.used.get(name) != finished:
                log.info("%s: cached", name)
            self.just_built.discard(name)
        else:
            with _as_builder(name, built, shards):
                log.info("%s: %s", name, "cached" if built.exists() else "building")
                if not built.exists():
                    build(built)
        if shards and built.exists():
            shards.delete(built)
        if not finished.exists():
            _link(built, finished)
        show_finished(finished)
        return finished

    def _find(self, key: str) -> Path | None:
        return next((place / key for place in self._places if (place / key).exists()), None)

    def _older(self, name: str, inputs: Any) -> str | None:
        """The key of the newest finished stage that has these inputs, whatever its code."""
        paths = [path for place in self._places for path in place.glob(f"{name}-{_ANY_HASH}/{_DESCRIPTION}")]
        paths.sort(key=lambda path: path.stat().st_mtime, reverse=True)
        wanted = _without_code(inputs)
        return next(
            (path.parent.name for path in paths if _without_code(read_json(path)["inputs"]) == wanted), None
        )


class _Probe(Stages):
    is_missing = False

    def _provide(self, name: str, key: str, build: Callable[[Path], None], shards: Shards | None) -> Path:
        self.is_missing |= self._find(key) is None
        return self.directory / key


class Survey(Stages):
    """Finds out which stages of a system are cached, and builds none. It writes only to `scratch`.

    A missing stage has no directory, so the work that asks for the stages fails as soon as it opens one.
    """

    def __init__(self, scratch: Path, system: Path, shared: Path | None, trusts_older: bool) -> None:
        super().__init__(scratch, None, trusts_older)
        self._places = [system / STAGES, *filter(None, [shared])]
        self.findings: list[tuple[str, bool]] = []  # The name of each stage, and whether it is cached.
        self.directory.mkdir()

    def lacks(self, ask: Callable[..., object]) -> bool:
        return False  # Nothing is to be built for a survey.

    def _provide(self, name: str, key: str, build: Callable[[Path], None], shards: Shards | None) -> Path:
        found, link = self._find(key), self.directory / key
        if link not in self.used.values():
            self.findings.append((name, found is not None))
        if found and not link.exists():
            link.symlink_to(found.absolute(), target_is_directory=True)
        return link


def _without_code(inputs: Any) -> str:
    """The inputs of a stage as text, less the digests of code among them."""
    if isinstance(inputs, dict):
        inputs = {key: each for key, each in inputs.items() if key != "code"}
    return re.sub(rf'"{CODE_MARK}\w+"', "", json.dumps(inputs, sort_keys=True))


@contextmanager
def _as_builder(name: str, stage: Path, shards: Shards | None) -> Iterator[None]:
    stage.parent.mkdir(parents=True, exist_ok=True)
    lock = stage.with_name(f".{stage.name}.lock")
    try:
        held = locks.acquire(lock, timeout=0)
    except Timeout:
        advice = locks.staleness_advice(lock)
        (log.warning if advice else log.info)("%s: another job has it%s", name, advice and f".{advice}")
        if shards:
            shards.make_some(stage)
        held = locks.acquire(lock, timeout=-1)
    with held:
        yield


def _build(
    stage: Path, make: Callable[[Path], object], shards: Shards | None, described: dict[str, Any]
) -> None:
    unfinished = stage.with_suffix(".partial")
    unfinished.mkdir(exist_ok=True)
    for leftover in list(unfinished.rglob(".*.tmp")):
        leftover.unlink()
    start = time.perf_counter()
    with reusing_memory():
        if shards:
            shards.make_all(stage)
        with spilling_to(stage.with_suffix(".scratch")):
            make(unfinished)
    write_json(unfinished / _DESCRIPTION, {**described, "seconds": round(time.perf_counter() - start, 2)})
    unfinished.rename(stage)


def _copy_folder(folder: Path, stage: Path) -> None:
    shutil.copytree(folder, stage, dirs_exist_ok=True)


def _link(built: Path, finished: Path) -> None:
    def link_or_copy(source: str, target: str) -> None:
        try:
            os.link(source, target)
        except OSError:
            shutil.copyfile(source, target)

    unfinished = finished.with_name(f"{finished.name}.partial")
    shutil.rmtree(unfinished, ignore_errors=True)
    shutil.copytree(built, unfinished, copy_function=link_or_copy)
    unfinished.rename(finished)


def _content_of(path: Path) -> str:
    if (path / POINTER).is_file():  # It names a stage, and so stands for the whole model.
        path /= POINTER
    elif is_system(path):
        path /= MANIFEST
    require(path.is_file(), f"{path} does not exist, or is no file. Check the path.")
    return checksum(path)


@contextmanager
def exclusive(system: Path) -> Iterator[None]:
    """Be the only writer of a system directory."""
    require(not system.is_file(), f"{system} is a file. Name a directory.")
    system.mkdir(parents=True, exist_ok=True)
    try:
        held = locks.acquire(system / ".lock", timeout=0)
    except Timeout:
        raise LmsmtError(
            f"Another lmsmt command is writing {system}. Wait for it, or use another directory."
            + locks.staleness_advice(system / ".lock")
        ) from None
    with held:
        yield
