"""Precision and recall of a system's reordering patterns against those of the references (3.5, 3.6)."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from rapidfuzz.distance import Levenshtein

from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.tables.align.links import Link
from lmsmt.tools.analysis.patterns import Pattern, find_pattern


class Aligned(NamedTuple):
    """A translation, and its links with the source."""

    words: Tokens
    links: Sequence[Link]

    def words_of(self, pattern: Pattern) -> list[str]:
        return list(self.words[pattern.span[0] : pattern.span[1] + 1])


@dataclass(frozen=True)
class Verdict:
    """How a system and a reference reorder one constituent of several children."""

    rule: str
    system: Pattern | None  # None if it is not reorderable.
    reference: Pattern | None  # Of the reference that words it most like the system.


def judge(parse: Parse, translation: Aligned, references: Sequence[Aligned]) -> list[Verdict]:
    """A verdict on each multi-branching node."""
    verdicts = []
    for node, children in parse.branching():
        own = find_pattern(children, translation.links)
        words = translation.words_of(own) if own else []
        found = [(pattern, each) for each in references if (pattern := find_pattern(children, each.links))]
        distances = [Levenshtein.distance(each.words_of(pattern), words) for pattern, each in found]
        nearest = found[distances.index(min(distances))][0] if found else None
        verdicts.append(Verdict(f"{node.label} -> {' '.join(each.label for each in children)}", own, nearest))
    return verdicts


def summarize(verdicts: Sequence[Verdict]) -> dict[str, Any]:
    """Counts, percentages, and the most frequent patterns."""
    system = [each.system for each in verdicts if each.system]
    reference = [each.reference for each in verdicts if each.reference]
    matches = [
        each.system.has_gaps_of(each.reference)
        for each in verdicts
        if each.system and each.reference and each.system.has_order_of(each.reference)
    ]

    def scores(matched: int) -> dict[str, float | None]:
        return {
            "precision": percentage(matched, len(system)),
            "recall": percentage(matched, len(reference)),
            "f1": percentage(2 * matched, len(system) + len(reference)),
        }

    return {
        "nodes": len(verdicts),
        "reference_r_rate": percentage(len(reference), len(verdicts)),
        "system_r_rate": percentage(len(system), len(verdicts)),
        "system_partial_rate": percentage(sum(each.is_partial for each in system), len(verdicts)),
        "without_gaps": scores(len(matches)),
        "with_gaps": scores(sum(matches)),
        "reference_patterns": _most_frequent(reference),
        "system_patterns": _most_frequent(system),
    }


def by_rule(verdicts: Sequence[Verdict], rules: int) -> dict[str, dict[str, Any]]:
    """`summarize` for each of the most frequent `rules`."""
    frequent = Counter(each.rule for each in verdicts).most_common(rules)
    return {rule: summarize([each for each in verdicts if each.rule == rule]) for rule, _ in frequent}


def percentage(part: int, whole: int) -> float | None:
    """None where there is nothing to count."""
    return 100 * part / whole if whole else None


def _most_frequent(patterns: Iterable[Pattern]) -> dict[str, int]:
    return dict(Counter(map(str, patterns)).most_common(5))
