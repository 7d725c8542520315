"""Pausing Python's collector of cycles."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager

_MANY_OBJECTS = 100_000


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """A context in which Python's collector of cycles is paused.

    For work that makes millions of containers and no cycles. The collector would keep scanning them.
    Afterwards, so many count as old at once, which spares them the scans that young objects get.
    """
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if gc.get_count()[0] > _MANY_OBJECTS and not gc.get_freeze_count():
            gc.freeze()
            gc.unfreeze()  # This puts them into the oldest generation.
        if enabled:
            gc.enable()
