"""Where a feature runs: in the chart, in the stack search or in the second pass, or why it is refused."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.contract.completeness import overrides
from lmsmt.contract.feature import Feature
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.contract.traits import Level, Traits


@dataclass(frozen=True)
class Search:
    """All that the place of a feature depends on. The default is the chart over phrase pairs."""

    order: str | None = None  # The reordering constraint of the stack search, if there is one.
    direction: str | None = None  # The direction of that search.
    has_chart: bool = True  # The chart applies the features that do not read prefixes.
    builds_trees: bool = True
    expands_spans: bool = False  # It applies rules with gaps from left to right.
    has_gaps: bool = False  # Its table may hold rules with gaps.

    def may_refuse(self, kind: type[Feature]) -> bool:
        """Whether a feature of that class must be built to know that this search accepts it."""
        return self != CHART or bool(Traits.of(kind).levels & (Level.OPTIONS | Level.EXPANSION))


CHART = Search()


class Place(Enum):
    """Where a feature runs. One that the stack search applies by its prefixes keeps its other levels."""

    CHART = "the chart"
    STACK = "the stack search"
    SECOND_PASS = "the second pass"
    REFUSED = "nowhere"


@dataclass(frozen=True)
class Placement:
    """What `place` found for one feature and one search."""

    place: Place
    levels: Level  # Those whose values add up to the feature's.
    applied: Level  # Those that the search calls, which are all of them or none.
    constrains: bool  # The search obeys its `permits`.
    direction: str | None  # That of a stack search which would apply it by its prefixes.
    takes_gaps: bool  # It is shown rules with gaps, and not only the text that they spell.
    scores_text: bool  # Words and links are all that it reads.
    misses_tree: bool  # It needs a tree that the search does not build.
    fits_chart: bool  # The chart could apply its states to this table.
    refusal: str | None

    @property
    def is_searched(self) -> bool:
        """Whether the feature takes part in the search, rather than in reranking its results."""
        return bool(self.applied)


def place(feature: Feature, search: Search = CHART, name: str = "The feature") -> Placement:
    """Decide where a feature runs. A feature is placed whole: no level of it is ever left out.

    `name` is what a refusal calls it.
    """
    flags: Any = feature  # Each flag is read only if the level that has it is there.

    # Which levels count? A prefix feature's options may allow it no steps, or its steps may be all of it.
    levels = Traits.of(feature).levels
    direction = flags.direction if Level.PREFIX in levels else None
    if direction is None:
        levels &= ~Level.PREFIX
    elif flags.replaces_levels:
        levels = Level.PREFIX
    others = levels & ~Level.PREFIX

    # The search applies all of them, unless it cannot read the prefixes or the user keeps the feature out.
    is_kept_out = feature.rescore_only or feature.needs_marginals or direction not in (None, search.direction)
    applied = Level.NONE if is_kept_out else levels

    # What does it need to be shown? Unset flags follow from the levels.
    scores_text = (
        not (others or feature.needs_marginals) if feature.scores_text is None else feature.scores_text
    )
    only_merges = others & (Level.MERGE | Level.RULE | Level.STATE) == Level.MERGE
    takes_gaps = only_merges if feature.takes_gaps is None else feature.takes_gaps
    reads_tree = Level.MERGE in levels or (Level.STATE in levels and flags.needs_tree)
    needs_structure = bool(applied) or not scores_text
    misses_tree = reads_tree and needs_structure and not search.builds_trees

    # Could it score rules with gaps? In the second pass it may still read their text.
    if Level.JUMP in levels:
        handles_gaps = search.expands_spans
    elif Level.PREFIX in applied:
        reads_words = not overrides(type(feature), PrefixFeature, "phrase_symbols")
        handles_gaps = reads_words and (takes_gaps or not others)
    else:
        handles_gaps = takes_gaps or not needs_structure

    remedy = f"set features.{name}.rescore_only=true" if scores_text else f"drop {name}"
    refusal = None
    if Level.EXPANSION in levels and not search.expands_spans:
        refusal = f"{name} scores the steps of search.stack.order=spans. Use that order, or drop {name}."
    elif search.has_gaps and not handles_gaps:
        refusal = f"{name} cannot score rules with gaps in this search. Set phrases.rules=null, or {remedy}."
    elif misses_tree:
        refusal = (
            f"{name} scores the merges of a tree, and search.stack.order={search.order} builds none. "
            f"Use {'the chart' if search.has_gaps else 'order=itg or order=forest'}, or {remedy}."
        )

    where = Place.CHART if search.has_chart and Level.PREFIX not in applied else Place.STACK
    return Placement(
        place=Place.REFUSED if refusal else where if applied else Place.SECOND_PASS,
        levels=levels,
        applied=applied,
        constrains=not is_kept_out and overrides(type(feature), Feature, "permits"),
        direction=direction,
        takes_gaps=takes_gaps,
        scores_text=scores_text,
        misses_tree=misses_tree,
        fits_chart=not (search.has_gaps and Level.JUMP in levels),
        refusal=refusal,
    )


def place_all(features: Mapping[str, Feature], search: Search) -> dict[str, Placement]:
    """Place the named features of a system, and raise the first refusal."""
    require(
        search.order is None or search.has_gaps == search.expands_spans,
        f"Rules with gaps need the chart or search.stack.order=spans, not order={search.order}."
        if search.has_gaps
        else "search.stack.order=spans needs rules with gaps. Set phrases.rules={}, or another order.",
    )
    placements = {name: place(feature, search, name) for name, feature in features.items()}
    for name, placement in placements.items():
        if placement.refusal:
            raise LmsmtError(placement.refusal)
        for helper in getattr(features[name], "helpers", ()) if Level.OPTIONS in placement.applied else ():
            require(
                helper in placements and Level.PREFIX in placements[helper].applied,
                f"{name} needs the network '{helper}' inside the search. Give it that feature, and set "
                "search.stack.order=forest with the network's direction.",
            )
    return placements


def chart_features(features: Mapping[str, Feature], has_gaps: bool) -> list[str]:
    """The names of the features that the chart applies when no stack search follows it."""
    search = Search(has_gaps=has_gaps)
    return [
        name
        for name, feature in features.items()
        if place(feature, search).place is Place.CHART and not getattr(feature, "helpers", ())
    ]


def part_features(features: Mapping[str, Feature], search: Search) -> list[str]:
    """The names of the features that this search asks for the values of single rules or merges."""
    return [
        name for name, each in features.items() if place(each, search).applied & (Level.RULE | Level.MERGE)
    ]
