"""A bounded cache for functions of one token or word."""

from collections.abc import Callable, Hashable
from typing import TypeVar

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")

_MOST_RESULTS = 50_000


class _Results(dict[K, V]):
    def __init__(self, function: Callable[[K], V]) -> None:
        self._function = function

    def __missing__(self, key: K) -> V:
        if len(self) >= _MOST_RESULTS:
            self.clear()
        self[key] = result = self._function(key)
        return result


def remembered(function: Callable[[K], V]) -> Callable[[K], V]:
    """`function`, with a cache that is emptied when it is full.

    A hit is one look-up in a dict. `lru_cache` also reorders its entries, which is slow when there are many.
    """
    return _Results(function).__getitem__
