"""When the C library hands freed memory back to the system. Only glibc is told; elsewhere nothing happens."""

import ctypes
import platform
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_LIBRARY = ctypes.CDLL(None) if sys.platform == "linux" and platform.libc_ver()[0] == "glibc" else None
_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # The names of `mallopt`'s parameters.
_LARGEST_REUSED = 32 * 2**20  # As far as glibc would raise its threshold unasked.


@contextmanager
def reusing_memory() -> Iterator[None]:
    """A context for work that makes and frees many tensors. What it has freed goes back at its end.

    The system clears each page that it hands out, which takes longer than most operations on that page.
    So the library is told to keep up to 128 MB of freed memory for reuse. That setting outlasts the context.
    """
    if _LIBRARY:
        _LIBRARY.mallopt(_MMAP_THRESHOLD, _LARGEST_REUSED)
        _LIBRARY.mallopt(_TRIM_THRESHOLD, 4 * _LARGEST_REUSED)
    try:
        yield
    finally:
        release_memory()


def release_memory() -> None:
    """Hand all freed memory back, even that which lies between blocks that are in use."""
    if _LIBRARY:
        _LIBRARY.malloc_trim(0)
