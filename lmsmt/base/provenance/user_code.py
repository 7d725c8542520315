"""The user's files that a module imports, directly or not. Installed libraries are not among them."""

import ast
import sys
import sysconfig
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.machinery import PathFinder
from importlib.util import resolve_name
from pathlib import Path

from lmsmt.base.provenance.own_code import home_of, is_own

_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib")).resolve()

loaded_with: defaultdict[str, set[str]] = defaultdict(set)
"""For each plugin, the modules that its import has loaded. That includes those whose names it computes."""


@dataclass(frozen=True)
class UserFile:
    """The file of a module, as it was when the present command first read it."""

    path: Path
    content: bytes
    imports: frozenset[str]  # The names of modules. A few may be no modules at all.


def user_files(module: str) -> dict[str, UserFile]:
    """By name: `module` and the user's modules that it leads to. Those of its own package always count."""
    found: dict[str, UserFile] = {}
    waiting, seen = [module], set[str]()
    while waiting:
        if (name := waiting.pop()) in seen or is_own(name):
            continue
        seen.add(name)
        path, is_sibling = _path_of(name), name.partition(".")[0] == module.partition(".")[0]
        if path and (is_sibling or not is_library(path)):
            found[name] = _read(name, path)
            waiting += [*found[name].imports, *loaded_with.get(name, ())]
        if "." in name:
            waiting.append(name.rpartition(".")[0])
    return found


def is_users(module: str | None) -> bool:
    """Whether an imported module is neither lmsmt's nor a library's. A notebook's is the user's."""
    if module is None or is_own(module) or module.partition(".")[0] in sys.stdlib_module_names:
        return False
    path = _path_of(module) or _path_of(module.partition(".")[0])  # A library's compiled parts have no file.
    return module == "__main__" or path is None or not is_library(path)


def is_library(path: Path) -> bool:
    """Whether the file came with Python, or was installed into it."""
    return bool({"site-packages", "dist-packages"} & set(path.parts)) or path.is_relative_to(
        _STANDARD_LIBRARY
    )


def look_again() -> None:
    """Read the files anew from now on."""
    _read.cache_clear()
    _path_of.cache_clear()


@cache
def _path_of(name: str) -> Path | None:
    """Where a module lies. Nothing is imported, since a function may import it only when it is needed."""
    if name in sys.modules:
        origin = getattr(sys.modules[name], "__file__", None)
    else:
        origin, folders = None, None
        for part in name.split("."):
            specification = PathFinder.find_spec(part, folders)
            if specification is None:
                return None
            origin = specification.origin
            # The path of a namespace package would look for its parent among the imported modules.
            folders = [str(Path(each) / part) for each in (sys.path if folders is None else folders)]
    return Path(origin).resolve() if isinstance(origin, str) and Path(origin).is_file() else None


@cache
def _read(name: str, path: Path) -> UserFile:
    content, imports = path.read_bytes(), frozenset[str]()
    package = name if path.stem == "__init__" else name.rpartition(".")[0]
    with suppress(
        SyntaxError, ValueError, ImportError
    ):  # It is compiled, or its own import will tell the fault.
        imports = frozenset(_imports(ast.parse(content), package))
    return UserFile(path, content, imports)


def _imports(tree: ast.AST, package: str) -> Iterator[str]:
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (each.name for each in names)
            case ast.ImportFrom(module=module, names=names, level=level) if package or not level:
                home = resolve_name("." * level + (module or ""), package)
                yield home
                yield from (
                    home_of(home, each.name) if is_own(home) else f"{home}.{each.name}" for each in names
                )
            case ast.Call(func=function, args=[ast.Constant(value=str(name)), *_]):
                if ast.unparse(function).endswith(("import_module", "__import__")):
                    yield resolve_name(name, package)
