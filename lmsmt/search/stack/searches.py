"""Putting a stack search together, as `search.stack` asks for it."""

from collections.abc import Mapping

from lmsmt.contract.feature import Feature, MergeFeature, OptionSource, StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.model import Scorer, has_level, is_searchable, takes_steps
from lmsmt.contract.prefixes import RIGHT_TO_LEFT, PrefixFeature
from lmsmt.io.errors import LmsmtError, require
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import Chart
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.tracing import trace
from lmsmt.search.stack.bins import Bins
from lmsmt.search.stack.forest_order import ForestOrder
from lmsmt.search.stack.free_order import FreeOrder
from lmsmt.search.stack.itg_order import ItgOrder
from lmsmt.search.stack.lattice import Lattice
from lmsmt.search.stack.menu import Menu
from lmsmt.search.stack.order import Order
from lmsmt.search.stack.reading import Reading
from lmsmt.search.stack.skip_order import SkipOrder
from lmsmt.search.texts import scores_text

_WITHOUT_TREES = ("monotone", "skip", "free")


def search_stack(
    source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig
) -> Lattice:
    """Translate a batch."""
    draft, backward = None, config.direction == RIGHT_TO_LEFT
    if scorer.prefix_terms:
        forest = Chart(source, options, cells, scorer, config).fill(keep_edges=False)
        draft = trace(*forest.first_best()[:2], forest.spans, options)
    reading = Reading(scorer.prefix_terms, options, draft)
    scorer = scorer.with_bonus(reading.guesses)
    if config.stack.order == "forest":
        forest = Chart(source, options, cells, scorer, config).fill(keep_edges=True)
        order: Order = ForestOrder(forest, backward, config.bin_candidates)
        return Bins(
            source, options, order, scorer.with_states_of(lambda _: False), (), reading, config
        ).fill()

    require(
        scorer.permitted(cells.spans) is None,
        f"A feature forbids some spans, which stack.order={config.stack.order} cannot obey. Use "
        "order=forest.",
    )
    joiner = scorer.with_states_of(lambda each: not each.needs_tree)
    merger = scorer.with_states_of(lambda each: each.needs_tree)
    scores, states = joiner.start(options)
    scores, block_states = merger.start_states(options, scores)
    menu = Menu(source, options, scores + joiner.rest_costs(states, len(options)), backward, config)
    if config.stack.order == "itg":
        order = ItgOrder(menu, merger, block_states, config.max_inversion)
    elif config.stack.order == "free":
        order = FreeOrder(menu, config.max_inversion)
    else:
        order = SkipOrder(menu, config.stack.skips if config.stack.order == "skip" else 0)
    return Bins(source, options, order, joiner, states, reading, config).fill()


def require_applicable(features: Mapping[str, Feature], config: SearchConfig) -> None:
    """Refuse, by name, a feature that neither this search nor its second pass can apply."""
    for name, feature in features.items():
        if misses_tree(feature, config):
            remedy = f"set features.{name}.rescore_only=true" if scores_text(feature) else f"drop {name}"
            raise LmsmtError(
                f"{name} scores the merges of a tree, and search.stack.order={config.stack.order} builds "
                "none. "
                f"Use order=itg or order=forest, or {remedy}."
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


def state_bytes(features: Mapping[str, Feature], direction: str | None) -> int:
    """About what the prefix features keep for one prefix."""
    stepping = (each for each in features.values() if takes_steps(each, direction))
    return sum(each.state_bytes for each in stepping if isinstance(each, PrefixFeature))
