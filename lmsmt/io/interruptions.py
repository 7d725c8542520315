"""Signals that arrive while a library is at work."""

from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def passing_on_interruptions() -> Iterator[None]:
    """Let Ctrl-C, or the exit of a pre-empted job, through a library that reports it as its own error.

    DuckDB says "Query interrupted". A launcher would take that for a result, and not queue the job again.
    """
    try:
        yield
    except Exception as error:
        cause: BaseException | None = error
        seen = set()
        while cause is not None and id(cause) not in seen:
            if isinstance(cause, KeyboardInterrupt | SystemExit):
                raise cause from None
            seen.add(id(cause))
            cause = cause.__cause__ or cause.__context__
        raise
