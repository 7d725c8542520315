"""The folder `provenance` of a run: what was done there, with which code, and how to do it again."""

import platform
import re
import shlex
import shutil
import subprocess
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

import yaml

from lmsmt import __version__
from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.atomic import read_json, replacing, write_json, write_lines
from lmsmt.base.progress import copying_log, log
from lmsmt.base.provenance.digests import files_of, user_digest
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.provenance.own_code import PACKAGE, is_own
from lmsmt.base.provenance.plugins import file_name, module_name
from lmsmt.base.settings import without_interpolation

PROVENANCE = "provenance"

_PLUGINS, _RECIPE = "plugins", "recipe.yaml"
_HISTORY, _LOG, _TRAINED_WITH = "history.json", "log.txt", "features.json"
_GIT_SECONDS = 10


@contextmanager
def recording(directory: Path, plugins: Sequence[str]) -> Iterator[None]:
    """Add the present command to the history of `directory`, and its messages to the log there."""
    folder, invocation = directory / PROVENANCE, Invocation.current()
    beside = [each.path.parent for plugin in plugins for each in files_of(module_name(plugin)).values()]
    checkouts = [Path.cwd(), *beside, *[PACKAGE] * (PACKAGE.parent / ".git").exists()]
    entry = {
        "command": shlex.join(["lmsmt", invocation.command, *invocation.arguments]),
        "folder": str(Path.cwd()),
        "started": datetime.now(UTC).isoformat(timespec="seconds"),
        "versions": _versions(),
        "git": [
            *{each["folder"]: each for each in map(_commit_of, dict.fromkeys(checkouts)) if each}.values()
        ],
    }
    write_json(folder / _HISTORY, [*read_history(directory), entry])
    with copying_log(folder / _LOG, f"$ {entry['command']}"):
        yield


def read_history(directory: Path) -> list[dict[str, Any]]:
    """The commands that have written `directory`, oldest first."""
    path = directory / PROVENANCE / _HISTORY
    return read_json(path) if path.exists() else []


def keep_recipe(directory: Path, settings: Mapping[str, Any], kinds: Iterable[type]) -> None:
    """Store `settings` as a recipe that runs copies of its plugins. `kinds` are the classes that it uses."""
    folder, plugins = directory / PROVENANCE, settings["plugins"]
    used: list[type | str] = [
        *map(module_name, plugins),
        *(kind for kind in kinds if not is_own(kind.__module__)),
    ]
    files = {file_name(name, file): file for each in used for name, file in files_of(each).items()}
    for name, file in files.items():
        with replacing(folder / _PLUGINS / name) as temporary:
            temporary.write_bytes(file.content)
    copies = [str(folder / _PLUGINS / Path(each).name) if each.endswith(".py") else each for each in plugins]
    header = [
        f"# To repeat this run: lmsmt run recipe={shlex.quote(str(folder / _RECIPE))} out=NEW",
        f"# Relative paths start from {Path.cwd()}",
    ]
    write_lines(
        folder / _RECIPE,
        [*(" ".join(each.split()) for each in header), as_yaml({**settings, "plugins": copies})],
    )


class Interpolation(str):
    """Text in which `${...}` is to be filled in when a recipe is read."""


def as_yaml(settings: Mapping[str, Any]) -> str:
    """A recipe that gives these very settings."""

    def plain(item: Any) -> Any:
        if isinstance(item, Mapping):
            return {key: plain(each) for key, each in item.items()}
        if isinstance(item, list | tuple):
            return list(map(plain, item))
        if isinstance(item, str):
            return str(item) if isinstance(item, Interpolation) else without_interpolation(str(item))
        return int(item) if isinstance(item, int) and not isinstance(item, bool) else item

    return yaml.safe_dump(plain(settings), sort_keys=False, allow_unicode=True).removesuffix("\n")


def note_training(directory: Path, kinds: Mapping[str, type]) -> None:
    """Remember the user's code of the named features, just trained or tuned in `directory`."""
    noted = _trained_with(directory) | {name: user_digest(kind) for name, kind in kinds.items()}
    write_json(directory / PROVENANCE / _TRAINED_WITH, {name: each for name, each in noted.items() if each})


def warn_of_changed_code(directory: Path, kinds: Mapping[str, type]) -> None:
    """Name those of the features whose code is not what `note_training` saw."""
    noted = _trained_with(directory)
    if changed := [
        name for name, kind in kinds.items() if name in noted and noted[name] != user_digest(kind)
    ]:
        log.warning(
            "The code of %s has changed since %s was built, so its weights and scores may no longer hold. "
            "Build it again, or go back to the earlier code.",
            ", ".join(changed),
            directory,
        )


def _trained_with(directory: Path) -> dict[str, str | None]:
    """A system translates without its provenance, so a missing or damaged file is no error."""
    with suppress(LmsmtError, OSError):
        if isinstance(noted := read_json(directory / PROVENANCE / _TRAINED_WITH), dict):
            return noted
    return {}


@cache
def _versions() -> dict[str, str]:
    """The versions of Python, of lmsmt, and of each library that it declares and that is installed."""
    versions = {"python": platform.python_version(), "lmsmt": __version__}
    with suppress(metadata.PackageNotFoundError):
        names = {re.split(r"[^\w.-]", each)[0] for each in metadata.requires("lmsmt") or ()}
        for name in sorted(names - {"lmsmt"}):
            with suppress(metadata.PackageNotFoundError):
                versions[name] = metadata.version(name)
    return versions


def _commit_of(folder: Path) -> dict[str, Any] | None:
    """The commit and the uncommitted files of the git checkout around `folder`, if there is one."""

    def git(*arguments: str) -> list[str]:
        command = ["git", "--no-optional-locks", "-C", str(folder), *arguments]
        done = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, check=True, timeout=_GIT_SECONDS
        )
        return done.stdout.decode(errors="replace").splitlines()

    if shutil.which("git"):
        with suppress(subprocess.SubprocessError, OSError, ValueError):
            top, commit = git("rev-parse", "--show-toplevel", "HEAD")
            return {
                "folder": top,
                "commit": commit,
                "uncommitted": git("status", "--short", "--untracked-files=no"),
            }
    return None
