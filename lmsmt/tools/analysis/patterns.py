"""Syntactic reordering patterns: the order in which a translation has a constituent's children (3.5)."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise

from lmsmt.corpus.syntax.parse import Node
from lmsmt.tables.align.links import Link

Span = tuple[int, int]
"""The first and the last target word."""


@dataclass(frozen=True)
class Pattern:
    """The order in which a translation has the children of a constituent, which are numbered from 0.

    Children whose translations overlap form a group.
    """

    groups: tuple[tuple[int, ...], ...]  # In target order.
    gaps: frozenset[int] = frozenset()  # The groups that other words part from the one before.
    span: Span = (0, -1)

    def __str__(self) -> str:
        """As in `[3]_[1&2]`, which counts from 1 and has a gap."""
        return "".join(
            f"{'_' * (at in self.gaps)}[{'&'.join(str(child + 1) for child in group)}]"
            for at, group in enumerate(self.groups)
        )

    @property
    def is_partial(self) -> bool:
        return any(len(group) > 1 for group in self.groups)

    def has_order_of(self, other: "Pattern") -> bool:
        """Whether both patterns order the children alike, but for those within a group of either (3.5.4)."""
        ours, theirs = (
            {child: at for at, group in enumerate(each.groups) for child in group} for each in (self, other)
        )
        return all((ours[a] - ours[b]) * (theirs[a] - theirs[b]) >= 0 for a, b in combinations(ours, 2))

    def has_gaps_of(self, other: "Pattern") -> bool:
        """Whether both patterns have the same gaps, but for those within a group of either (3.6.4)."""
        ours, theirs = self._seams(), other._seams()
        return all(ours[seam] == theirs[seam] for seam in ours.keys() & theirs.keys())

    def _seams(self) -> dict[frozenset[int], bool]:
        """For the children before each seam, whether it has a gap."""
        return {frozenset().union(*self.groups[:at]): at in self.gaps for at in range(1, len(self.groups))}


def find_pattern(children: Sequence[Node], links: Sequence[Link]) -> Pattern | None:
    """The pattern of a constituent, or None if it is not reorderable (3.5.3)."""
    linked: list[tuple[Span, range]] = []
    for number, child in enumerate(children):
        if targets := [j for i, j in links if child.start <= i < child.end]:
            span, group = (min(targets), max(targets)), range(number, number + 1)
            while linked and _overlap(linked[-1][0], span):
                (low, high), before = linked.pop()
                span, group = (min(low, span[0]), max(high, span[1])), range(before.start, group.stop)
            linked.append((span, group))
    in_order = sorted(linked, key=lambda each: each[0])
    spans = [span for span, _ in in_order]
    if any(_overlap(*pair) for pair in pairwise(spans)) or any(
        len(group) == len(children) for _, group in linked
    ):
        return None

    # A child without links keeps its place, and the others share out the remaining places.
    covered = {child for _, group in linked for child in group}
    places = sorted([*(group.start for _, group in linked), *(set(range(len(children))) - covered)])
    filled = [at for at, place in enumerate(places) if place in covered]
    ordered: list[tuple[int, ...]] = [(place,) for place in places]
    for at, (_, group) in zip(filled, in_order, strict=True):
        ordered[at] = tuple(group)
    gaps = {
        at for at, (before, span) in zip(filled[1:], pairwise(spans), strict=True) if span[0] > before[1] + 1
    }
    return Pattern(tuple(ordered), frozenset(gaps), (spans[0][0], spans[-1][1]) if spans else (0, -1))


def _overlap(one: Span, other: Span) -> bool:
    return one[0] <= other[1] and other[0] <= one[1]
