"""Doing work only once within a scope or for a batch, as when several features read one encoder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Generic, TypeVar

T = TypeVar("T")

_results: ContextVar[dict[tuple[int, ...], tuple[Any, Any]] | None] = ContextVar("results", default=None)


@contextmanager
def sharing_results() -> Iterator[None]:
    """A scope in which `once` remembers. Nothing that the work depends on may change within it."""
    token = _results.set({})
    try:
        yield
    finally:
        _results.reset(token)


def once(work: Callable[..., T], *arguments: Any) -> T:
    """`work(*arguments)`, or its earlier result for these very objects within `sharing_results`."""
    results, objects = _results.get(), (work, *arguments)
    if results is None:
        return work(*arguments)
    if (key := tuple(map(id, objects))) not in results:
        results[key] = work(*arguments), objects  # While they live, no other object has their ids.
    return results[key][0]


class LastBatch(Generic[T]):
    """Remembers the result for the last batch, for work that two hooks of one feature both need."""

    def __init__(self) -> None:
        self._last: tuple[object, T] | None = None

    def result(self, work: Callable[..., T], batch: object, *arguments: Any) -> T:
        """`work(batch, *arguments)`, or its earlier result if `batch` is the very object of the last call."""
        last = self._last  # Another thread may replace it meanwhile.
        if last is None or last[0] is not batch:
            last = self._last = batch, work(batch, *arguments)
        return last[1]
