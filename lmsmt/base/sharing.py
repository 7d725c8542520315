"""Doing a piece of work only once within a scope, as when several features read one encoder."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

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
