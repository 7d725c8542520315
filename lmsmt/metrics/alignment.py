"""The alignment error rate (Och and Ney 2003)."""

from collections.abc import Sequence

Links = Sequence[Sequence[tuple[int, int]]]


def alignment_scores(found: Links, sure: Links, possible: Links) -> dict[str, float]:
    """AER, precision and recall in percent. `possible` includes the sure links."""

    def shared(gold: Links) -> int:
        return sum(len(set(ours) & set(theirs)) for ours, theirs in zip(found, gold, strict=True))

    found_count, sure_count = sum(map(len, found)), sum(map(len, sure))
    return {
        "aer": 100 - 100 * (shared(sure) + shared(possible)) / max(found_count + sure_count, 1),
        "precision": 100 * shared(possible) / max(found_count, 1),
        "recall": 100 * shared(sure) / max(sure_count, 1),
    }
