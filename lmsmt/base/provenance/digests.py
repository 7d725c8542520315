"""Digests of code, by which a stage knows that what made it has not changed."""

import hashlib
from collections.abc import Mapping
from functools import cache, partial
from typing import Any

from lmsmt.base.io.digests import digest
from lmsmt.base.provenance import own_code, user_code
from lmsmt.base.provenance.fingerprint import Fingerprint
from lmsmt.base.provenance.own_code import is_own, own_checksums
from lmsmt.base.provenance.user_code import UserFile, user_files

CODE_MARK = "code:"
"""What `code_digest` starts with, so that it can be told from the other inputs of a stage."""


def code_digest(item: type | str) -> str:
    """Stands for a class or the module of that name, with all the code that it can run, libraries aside."""
    if is_own(_module_of(item)):
        return _own_digest(_module_of(item))
    files = files_of(item)
    named = {name for each in files.values() for name in each.imports}
    if isinstance(item, str):
        return CODE_MARK + digest([_digest_of_files(files), _digest_of(own_checksums(named))])
    own = own_checksums(named | _fingerprint(item).modules)
    return CODE_MARK + digest([_digest_of_files(files), _digest_of(own), _fingerprint(item).value])


def user_digest(kind: type) -> str | None:
    """Stands for the user's share of a class alone: its files, or without one its methods."""
    if is_own(kind.__module__):
        return None
    files = files_of(kind)
    return digest([_digest_of_files(files), "" if kind.__module__ in files else _fingerprint(kind).value])


def files_of(item: type | str) -> dict[str, UserFile]:
    """The user's files behind a class or a module, by module.

    A script's own file is left out, as a notebook's is. It also holds the calls that use its classes.
    """
    modules = {item} if isinstance(item, str) else _fingerprint(item).modules
    roots = [name for name in modules if name == _module_of(item) or user_code.is_users(name)]
    return {name: file for root in roots if root != "__main__" for name, file in user_files(root).items()}


def home_module(function: Any) -> str:
    """The name of the module that defines a function, or the one inside a `partial`."""
    return home_module(function.func) if isinstance(function, partial) else function.__module__


def look_again() -> None:
    """Notice what has been edited. Each command does so once, at its start."""
    own_code.look_again()
    user_code.look_again()
    _own_digest.cache_clear()
    _fingerprint.cache_clear()


_fingerprint = cache(Fingerprint)


@cache
def _own_digest(module: str) -> str:
    return CODE_MARK + _digest_of(own_checksums([module]))


def _module_of(item: type | str) -> str:
    return item if isinstance(item, str) else item.__module__


def _digest_of_files(files: Mapping[str, UserFile]) -> str:
    """Where the files lie does not matter, nor how their lines end."""
    return _digest_of(
        {
            name: hashlib.sha256(each.content.replace(b"\r\n", b"\n")).hexdigest()
            for name, each in files.items()
        }
    )


def _digest_of(checksums: Mapping[str, str]) -> str:
    return digest(f"{name} {checksums[name]}" for name in sorted(checksums))
