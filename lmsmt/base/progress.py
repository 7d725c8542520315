"""Progress bars and log messages, both on standard error, and the copy of the log that a run keeps."""

import logging
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from tqdm import tqdm

log = logging.getLogger("lmsmt")

_LONGEST_BACKLOG = 1000


class _Backlog(logging.Handler):
    """The messages of a command that no log file has taken yet."""

    def __init__(self) -> None:
        super().__init__()
        self.records: deque[logging.LogRecord] = deque(maxlen=_LONGEST_BACKLOG)

    def emit(self, record: logging.LogRecord) -> None:
        self.records.append(record)


class _LogFile(logging.StreamHandler):
    """The handler of a log file.

    On a full disk it stays silent, and leaves the message to the stage whose own writing fails.
    """

    def handleError(self, record: logging.LogRecord) -> None:
        pass


_backlog = _Backlog()
_console: logging.Handler = logging.NullHandler()
_has_bars = True


def show_log(quiet: bool) -> None:
    """Print the log on standard error, and each warning only once."""
    global _console
    _console, warnings = logging.StreamHandler(), set[str]()

    def is_news(record: logging.LogRecord) -> bool:
        is_repeat = record.getMessage() in warnings
        if record.levelno >= logging.WARNING:
            warnings.add(record.getMessage())
        return not is_repeat

    _console.addFilter(is_news)
    _console.setLevel(logging.WARNING if quiet else logging.INFO)
    log.handlers = [_console]
    log.setLevel(_console.level)


@contextmanager
def collecting_log() -> Iterator[None]:
    """Gather a command's messages for `copying_log`, also those that `quiet` hides."""
    level, propagates = log.level, log.propagate
    _backlog.records.clear()
    log.addHandler(_backlog)
    log.setLevel(logging.INFO)
    log.propagate = propagates and level <= logging.INFO  # The caller's own handlers stay quiet too.
    try:
        yield
    finally:
        log.removeHandler(_backlog)
        log.setLevel(level)
        log.propagate = propagates


@contextmanager
def copying_log(path: Path, heading: str) -> Iterator[None]:
    """Append the messages to a file, with their times. The outermost context also gets the earlier ones."""
    with path.open("a", encoding="utf-8", errors="backslashreplace") as stream:
        print(heading, file=stream, flush=True)
        handler = _LogFile(stream)
        handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
        while _backlog.records:
            handler.handle(_backlog.records.popleft())
        log.removeHandler(_backlog)
        log.addHandler(handler)
        try:
            yield
        except BaseException as error:
            print(f"Stopped by {type(error).__name__}: {error}", file=stream)
            raise
        finally:
            log.removeHandler(handler)


def hide_bars() -> None:
    """Draw no more bars, in a process whose terminal is another's."""
    global _has_bars
    _has_bars = False


def progress(items: Iterable[Any] | None, title: str, unit: str, total: int | None = None) -> tqdm:
    """A bar that shows on a terminal while messages of level INFO do."""
    is_quiet = _console in log.handlers and _console.level > logging.INFO
    is_shown = _has_bars and log.isEnabledFor(logging.INFO) and not is_quiet
    return tqdm(items, desc=title, unit=unit, total=total, leave=False, disable=None if is_shown else True)


@contextmanager
def silenced() -> Iterator[None]:
    """Log nothing, for work that is no business of the user's."""
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)
