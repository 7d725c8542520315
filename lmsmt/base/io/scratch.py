"""How much memory bulky work may take, and where the rest of it goes.

Like the number of threads, both hold for the whole process, and change no result.
"""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path


class Megabytes(int):
    """An amount of memory, written as `500`, `500MB` or `4GB`."""

    def __new__(cls, text: object) -> "Megabytes":
        match = re.fullmatch(r"(\d{1,9}(?:\.\d+)?) ?(?:([mgt])i?b?)?", str(text).lower())
        if match is None:
            raise ValueError(text)
        return super().__new__(cls, float(match[1]) * 1024 ** "mgt".index(match[2] or "m"))


DEFAULT_MEMORY = Megabytes("2GB")

_memory: int = DEFAULT_MEMORY
_directories: list[Path] = []


def set_memory(megabytes: int) -> None:
    """Set the process' memory budget for bulky work."""
    global _memory
    _memory = megabytes


def memory_bytes() -> int:
    """The process' memory budget for bulky work, in bytes."""
    return _memory * 2**20


def scratch_directory() -> Path | None:
    """Where to spill. None stands for the system's temporary directory."""
    return _directories[-1] if _directories else None


@contextmanager
def spilling_to(directory: Path) -> Iterator[None]:
    """Spill into `directory`, which is made anew and deleted afterwards."""
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir(exist_ok=True)
    _directories.append(directory)
    try:
        yield
    finally:
        shutil.rmtree(_directories.pop(), ignore_errors=True)
