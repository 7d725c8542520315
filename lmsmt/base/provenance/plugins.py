"""Importing the files and modules that a user names. A system directory can never ask for this."""

import importlib
import importlib.util
import sys
from collections.abc import Sequence
from pathlib import Path

from lmsmt.base.errors import require
from lmsmt.base.provenance import digests, user_code
from lmsmt.base.provenance.user_code import UserFile, user_files
from lmsmt.base.registry import registered_classes

_FILE_PREFIX = "_plugin_"

_loaded: dict[str, UserFile] = {}  # What the plugins of earlier commands have brought into this process.
_folders: list[str] = []  # Those that they have added to `sys.path`.
_present: list[str] = []  # The modules of this command's plugins.


def import_plugins(plugins: Sequence[str]) -> None:
    """Run the plugins of a command, with the files that they import as those are now."""
    _forget_outdated([Path(each).resolve().parent for each in plugins if each.endswith(".py")])
    digests.look_again()
    _present[:] = map(_import, plugins)
    user_code.look_again()  # The plugins may have changed `sys.path`.
    for module in _present:
        _loaded.update(user_files(module))


def module_name(plugin: str) -> str:
    """What a plugin is imported as."""
    return _FILE_PREFIX + Path(plugin).stem if plugin.endswith(".py") else plugin


def file_name(module: str, file: UserFile) -> Path:
    """Where a module's file must lie within a folder, for a plugin in that folder to find it."""
    packages = module.split(".") if file.path.stem == "__init__" else module.split(".")[:-1]
    return Path(*packages, file.path.name)


def patching_plugins() -> list[str]:
    """The modules of this command's plugins that register nothing. They may have changed anything instead."""
    homes = {kind.__module__ for kind in registered_classes()}
    return [module for module in _present if homes.isdisjoint(user_files(module))]


def _import(plugin: str) -> str:
    name, before = module_name(plugin), set(sys.modules)
    if plugin.endswith(".py"):
        require(Path(plugin).is_file(), f"The plugin {plugin} does not exist. Check the path.")
        specification = importlib.util.spec_from_file_location(name, plugin)
        assert specification and specification.loader
        module = sys.modules[name] = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(module)
    else:
        found = importlib.util.find_spec(plugin.split(".")[0]) is not None
        require(
            found,
            f"The plugin module {plugin} is not installed. Install it, or give the path of its .py file.",
        )
        importlib.import_module(plugin)
    user_code.loaded_with[name] |= set(sys.modules) - before
    return name


def _forget_outdated(folders: Sequence[Path]) -> None:
    """Let plugins import the files in `folders`, and load again any that Python holds in an older form."""
    # A plugin may import the files beside it. Those come before the files beside earlier plugins.
    wanted = [
        str(each) for each in dict.fromkeys(folders) if str(each) in _folders or str(each) not in sys.path
    ]
    _folders[:] = dict.fromkeys([*wanted, *_folders])
    sys.path[:] = [*(each for each in sys.path if each not in _folders), *_folders]
    importlib.invalidate_caches()

    def is_outdated(module: str, file: UserFile) -> bool:
        beside = [path for folder in folders if (path := folder / file_name(module, file)).is_file()]
        is_hidden = bool(beside) and file.path not in beside
        return is_hidden or not file.path.is_file() or file.path.read_bytes() != file.content

    outdated = [file for module, file in _loaded.items() if is_outdated(module, file)]
    for file in outdated:  # Python's cache misses an edit that keeps the size and falls into the same second.
        Path(importlib.util.cache_from_source(str(file.path))).unlink(missing_ok=True)
    if outdated:  # The others may hold values that they took from those.
        for module in _loaded:
            sys.modules.pop(module, None)
        _loaded.clear()
        user_code.loaded_with.clear()
