"""How well two people agree."""

from collections import Counter
from collections.abc import Hashable, Sequence
from operator import eq


def agreement(one: Sequence[Hashable], other: Sequence[Hashable]) -> dict[str, float | None]:
    """The percentage of equal labels, and Cohen's kappa.

    That is None if both give one label to everything.
    """
    observed, counts = sum(map(eq, one, other)) / len(one), Counter(other)
    chance = sum(counts[label] for label in one) / len(one) ** 2
    return {"agreement": 100 * observed, "kappa": (observed - chance) / (1 - chance) if chance < 1 else None}
