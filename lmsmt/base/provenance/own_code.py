"""The files of lmsmt that a module can run: itself, and all that it imports, directly or not."""

import hashlib
import re
import uuid
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lmsmt.base.progress import log

PACKAGE = Path(__file__).resolve().parents[2]

# Parsing every file would take a second. A test holds these patterns against Python's own parser.
_IMPORT = re.compile(r"^ *from (lmsmt[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_COMPILED_KERNEL = re.compile(r'@has_kernel\("(lmsmt[\w.]+)"\)')
_NAME = re.compile(r"(\w+)(?: as \w+)?")
# These import every built-in class in order to register it. Only the names that are taken from them count.
_CATALOGUES = ("lmsmt", "lmsmt.features", "lmsmt.metrics", "lmsmt.tuning")
_THIS_PROCESS = uuid.uuid4().hex


@dataclass(frozen=True)
class _Source:
    checksum: str
    text: str


def is_own(module: str) -> bool:
    """Whether a module of that name belongs to lmsmt."""
    return module.partition(".")[0] == "lmsmt"


def own_checksums(modules: Iterable[str]) -> dict[str, str]:
    """The checksum of each of `modules`, and of each module of lmsmt that they lead to."""
    found: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        if (name := waiting.pop()) not in found and name in _present():
            found[name] = _present()[name].checksum
            waiting += () if name in _CATALOGUES else imported_by(name)
    # A catalogue changes with every new class, and holds no code that runs.
    return {name: checksum for name, checksum in found.items() if name not in _CATALOGUES}


@cache
def imported_by(module: str) -> list[str]:
    """The modules of lmsmt that one of them names, in an import or as the home of a compiled kernel."""
    text = _present()[module].text
    return [*(home_of(package, name) for package, name in _imports(text)), *_COMPILED_KERNEL.findall(text)]


def home_of(package: str, name: str) -> str:
    """The module that `from package import name` leads to."""
    if f"{package}.{name}" in _present():
        return f"{package}.{name}"
    if package in _CATALOGUES:
        return next((home for home, each in _imports(_present()[package].text) if each == name), package)
    return package


def look_again() -> None:
    """Notice the edits since the last command. Within one command, the code counts as it was at the start."""
    _present.cache_clear()
    imported_by.cache_clear()
    if _present() != _AT_IMPORT:
        log.warning(
            "lmsmt's files have changed since Python imported them, and the old code may still run. "
            "Restart Python. Until then, what the changed files build is not shared with other processes."
        )


def _imports(text: str) -> Iterator[tuple[str, str]]:
    return ((package, name) for package, names in _IMPORT.findall(text) for name in _NAME.findall(names))


def _read_all() -> dict[str, _Source]:
    sources = {}
    for path in PACKAGE.rglob("*.py"):
        name = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        if path.is_file():  # An editor's lock is a link to nothing.
            content = path.read_bytes()
            sources[name] = _Source(hashlib.sha256(content).hexdigest(), content.decode(errors="replace"))
    return sources


@cache
def _present() -> dict[str, _Source]:
    """Nobody can tell whether a file that changed after its import is the code that runs, so it is marked."""
    return {
        name: each
        if _AT_IMPORT.get(name, each) == each
        else _Source(each.checksum + _THIS_PROCESS, each.text)
        for name, each in _read_all().items()
    }


_AT_IMPORT = _read_all()
