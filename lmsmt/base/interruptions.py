"""Signals that arrive while a library is at work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any


@contextmanager
def passing_on_interruptions() -> Iterator[None]:
    """Let Ctrl-C, or the exit of a pre-empted job, through a library that reports it as its own error.

    DuckDB drops what a signal's handler raises, and says "Query interrupted". A launcher would take that for
    a result, and not queue the job again.
    """
    raised: list[BaseException] = []

    def watch(handler: Callable[..., Any], *arguments: Any) -> None:
        try:
            handler(*arguments)
        except BaseException as error:
            raised.append(error)
            raise

    numbers = signal.valid_signals() if threading.current_thread() is threading.main_thread() else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    for number, handler in handlers.items():
        signal.signal(number, partial(watch, handler))
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0] from None
