"""Putting a stack search together, as `search.stack` asks for it."""

from collections.abc import Mapping
from dataclasses import replace

from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import pick
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.jumps import JumpFeature
from lmsmt.contract.prefixes import DIRECTIONS, RIGHT_TO_LEFT, PrefixFeature
from lmsmt.contract.scorer import Scorer, takes_steps
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.gaps.chart import new_chart
from lmsmt.search.config import BOTH, SearchConfig
from lmsmt.search.forest.tracing import trace
from lmsmt.search.stack.bins import Bins
from lmsmt.search.stack.constraints.base import ReorderingConstraint
from lmsmt.search.stack.constraints.forest import ForestConstraint
from lmsmt.search.stack.constraints.free import FreeConstraint
from lmsmt.search.stack.constraints.itg import ItgConstraint
from lmsmt.search.stack.constraints.skip import SkipConstraint
from lmsmt.search.stack.constraints.spans import SpanConstraint, is_normal
from lmsmt.search.stack.meeting import meet
from lmsmt.search.stack.reading import Reading
from lmsmt.search.stack.translation_options import TranslationOptions


def search_stack(
    source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig, size: int
) -> tuple[Derivations, Tensor]:
    """Up to `size` distinct translations of each sentence of a batch, best first, and their scores."""
    draft, backward = None, config.direction == RIGHT_TO_LEFT
    if isinstance(options, Rules):
        options = options[pick(is_normal(options))]
    if scorer.prefix_terms:
        jumpless = scorer.with_states_of(lambda each: not isinstance(each, JumpFeature))
        chart = new_chart(source, options, cells, jumpless if isinstance(options, Rules) else scorer, config)
        forest = chart.fill(keep_edges=False)
        draft = trace(*forest.first_best()[:2], forest.spans, options).without_gaps(source)
    reading = Reading(scorer.prefix_terms, options, draft)
    scorer = scorer.with_bonus(reading.guesses)
    if config.stack.order == "forest":
        forest = Chart(source, options, cells, scorer, config).fill(keep_edges=True)
        order: ReorderingConstraint = ForestConstraint(forest, backward, config.bin_candidates)
        return (
            Bins(source, options, order, scorer.with_states_of(lambda _: False), (), reading, config)
            .fill()
            .best(size)
        )

    require(
        scorer.permitted(cells.spans) is None,
        f"A feature forbids some spans, which stack.order={config.stack.order} cannot obey. Use "
        "order=forest.",
    )
    joiner = scorer.with_states_of(lambda each: not each.needs_tree)
    merger = scorer.with_states_of(lambda each: each.needs_tree)
    scores, states = joiner.start(options)
    scores, block_states = merger.start_states(options, scores)
    estimates = scores + joiner.rest_costs(states, len(options))
    if config.direction == BOTH:

        def search(backward: bool) -> tuple[Bins, FreeConstraint]:
            one_way = replace(config, stack=replace(config.stack, direction=DIRECTIONS[backward]))
            order = FreeConstraint(
                TranslationOptions(source, options, estimates, backward, config), config.max_inversion
            )
            return Bins(source, options, order, joiner, states, reading, one_way), order

        return meet(source, options, joiner, search, size)
    available = TranslationOptions(source, options, estimates, backward, config)
    if isinstance(options, Rules):
        order = SpanConstraint(available, options, scorer, config.max_inversion)
    elif config.stack.order == "itg":
        order = ItgConstraint(available, merger, block_states, config.max_inversion)
    elif config.stack.order == "free":
        order = FreeConstraint(available, config.max_inversion)
    else:
        order = SkipConstraint(available, config.stack.skips if config.stack.order == "skip" else 0)
    return Bins(source, options, order, joiner, states, reading, config).fill().best(size)


def state_bytes(features: Mapping[str, Feature], direction: str | None) -> int:
    """About what the prefix features keep for one prefix."""
    stepping = (each for each in features.values() if takes_steps(each, direction))
    return sum(each.state_bytes for each in stepping if isinstance(each, PrefixFeature))
