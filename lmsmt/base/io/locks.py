"""Locks between jobs that share a directory."""

import errno
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile

from filelock import AcquireReturnProxy, FileLock

from lmsmt.base.errors import LmsmtError

_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP


def acquire(path: Path, timeout: float) -> AcquireReturnProxy:
    """Take the lock `path`, or raise filelock's `Timeout`. A negative `timeout` waits for ever."""
    try:
        return FileLock(path).acquire(timeout=timeout)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
        raise LmsmtError(
            f"{path.parent} is on a file system that cannot lock files ({error.strerror}). "
            "Use another directory."
        ) from None


def staleness_advice(path: Path) -> str:
    """What to tell a user who finds the lock `path` taken, if a killed job may have left it. Else nothing."""
    if _has_flock(path.parent):
        return ""
    return f" This file system has no flock, so a killed job leaves its lock. If none runs, delete {path}."


def _has_flock(folder: Path) -> bool:
    if not find_spec("fcntl"):  # Windows has locks of its own, which end with their process.
        return True
    fcntl = import_module("fcntl")
    with TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True
