"""Progress bars and log messages, both on standard error."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

log = logging.getLogger("lmsmt")


def progress(items: Iterable[Any] | None, title: str, unit: str, total: int | None = None) -> tqdm:
    """A bar that shows on a terminal while the `lmsmt` logger is at level INFO or below."""
    disable = None if log.isEnabledFor(logging.INFO) else True
    return tqdm(items, desc=title, unit=unit, total=total, leave=False, disable=disable)


@contextmanager
def silenced() -> Iterator[None]:
    """Log nothing, for work that is no business of the user's."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
