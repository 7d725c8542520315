"""Which features a search can apply."""

from collections.abc import Mapping

from lmsmt.base.errors import LmsmtError, require
from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, StateFeature
from lmsmt.contract.gaps import ExpansionFeature
from lmsmt.contract.jumps import JumpFeature
from lmsmt.contract.prefixes import PrefixFeature
from lmsmt.contract.scorer import has_level, is_searchable, takes_gaps, takes_steps
from lmsmt.search.config import SearchConfig
from lmsmt.search.texts import scores_text

_WITHOUT_TREES = ("monotone", "skip", "free", "spans")


def require_applicable(features: Mapping[str, Feature], config: SearchConfig, has_gaps: bool = False) -> None:
    """Refuse, by name, a feature that neither this search nor its second pass can apply."""
    order = config.stack.order
    require(
        order is None or has_gaps == (order == "spans"),
        f"Rules with gaps need the chart or search.stack.order=spans, not order={order}."
        if has_gaps
        else "search.stack.order=spans needs rules with gaps. Set phrases.rules={}, or another order.",
    )
    for name, feature in features.items():
        remedy = f"set features.{name}.rescore_only=true" if scores_text(feature) else f"drop {name}"
        require(
            order == "spans" or not isinstance(feature, ExpansionFeature),
            f"{name} scores the steps of search.stack.order=spans. Use that order, or drop {name}.",
        )
        require(
            not has_gaps or works_with_gaps(feature, config),
            f"{name} cannot score rules with gaps in this search. Set phrases.rules=null, or {remedy}.",
        )
        if misses_tree(feature, config):
            raise LmsmtError(
                f"{name} scores the merges of a tree, and search.stack.order={config.stack.order} builds "
                "none. "
                f"Use {'the chart' if has_gaps else 'order=itg or order=forest'}, or {remedy}."
            )
        if isinstance(feature, OptionSource) and is_searchable(feature):
            for helper in feature.helpers:
                require(
                    helper in features and takes_steps(features[helper], config.direction),
                    f"{name} needs the network '{helper}' inside the search. Give it that feature, and set "
                    "search.stack.order=forest with the network's direction.",
                )


def misses_tree(feature: Feature, config: SearchConfig) -> bool:
    """Whether the feature needs a tree that this search does not build."""
    reads_tree = isinstance(feature, MergeFeature) or (
        isinstance(feature, StateFeature) and feature.needs_tree
    )
    is_content = not has_level(feature) or (feature.rescore_only and scores_text(feature))
    return config.stack.order in _WITHOUT_TREES and reads_tree and not is_content


def works_with_gaps(feature: Feature, config: SearchConfig) -> bool:
    """Whether the feature can score derivations with gaps.

    One that cannot see those may still read their text.
    """
    if isinstance(feature, JumpFeature):
        return config.stack.order == "spans"
    if isinstance(feature, PrefixFeature) and takes_steps(feature, config.direction):
        return type(feature).phrase_symbols is PrefixFeature.phrase_symbols
    return takes_gaps(feature) or (scores_text(feature) and not is_searchable(feature))
