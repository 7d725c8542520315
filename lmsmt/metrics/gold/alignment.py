"""The alignment error rate (Och and Ney 2003)."""

from collections.abc import Sequence

from lmsmt.base.progress import log

Links = Sequence[Sequence[tuple[int, int]]]

_SUSPICIOUS_GAIN = 10  # In points of AER.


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


def counted_alike(
    found: Links, sure: Links, possible: Links, gold_base: int | None = None
) -> tuple[Links, Links, Links]:
    """The found, sure and possible links, counted from one base. `gold_base` is the gold's first position.

    If that is not given, links count from 1 when they never name position 0, and agree better with the
    others once they are shifted. Any other mismatch that would explain a poor score gets a warning.
    """
    if gold_base is not None:
        return found, _shifted(sure, gold_base), _shifted(possible, gold_base)
    given = found, sure, possible
    lower_gold = found, _shifted(sure, 1), _shifted(possible, 1)
    lower_input = _shifted(found, 1), sure, possible
    swapped = [[(j, i) for i, j in links] for links in found], sure, possible

    def gain(reading: tuple[Links, Links, Links]) -> float:
        return alignment_scores(*given)["aer"] - alignment_scores(*reading)["aer"]

    for name, links, reading in (("gold", possible, lower_gold), ("input", found, lower_input)):
        if not any(0 in link for line in links for link in line) and gain(reading) > 0:
            log.warning("The %s links count from 1, and are read so. If they do not, give gold_base=0.", name)
            return reading
    if gain(lower_gold) > _SUSPICIOUS_GAIN:
        log.warning("The gold links seem to count from 1, with 0 for no word. If so, give gold_base=1.")
    elif gain(swapped) > _SUSPICIOUS_GAIN:
        log.warning(
            "The links agree far better with their sides swapped. Put the source first in both files."
        )
    return given


def _shifted(sentences: Links, first: int) -> Links:
    """The links counted from 0 instead of from `first`. A position before the first stands for no word."""
    return [[(i - first, j - first) for i, j in links if min(i, j) >= first] for links in sentences]
