"""Putting a stack search together, as `search.stack` asks for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import pick
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Options
from lmsmt.contract.prefixes import DIRECTIONS, RIGHT_TO_LEFT
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.batch import Batch
from lmsmt.search.config import BOTH, SearchConfig
from lmsmt.search.stack.bins import Bins
from lmsmt.search.stack.constraints.base import ReorderingConstraint
from lmsmt.search.stack.constraints.forest import ForestConstraint
from lmsmt.search.stack.constraints.free import FreeConstraint
from lmsmt.search.stack.constraints.itg import ItgConstraint
from lmsmt.search.stack.constraints.skip import SkipConstraint
from lmsmt.search.stack.constraints.spans import SpanConstraint
from lmsmt.search.stack.meeting import meet
from lmsmt.search.stack.reading import Reading
from lmsmt.search.stack.translation_options import TranslationOptions


@dataclass(frozen=True)
class _Parts:
    """What a reordering constraint that needs no chart may be built from."""

    available: TranslationOptions
    options: Any
    scorer: Scorer  # With only the state features that need a tree.
    states: States  # Theirs, for each option.
    config: SearchConfig


_CONSTRAINTS: dict[str | None, Callable[[_Parts], ReorderingConstraint]] = {
    "monotone": lambda parts: SkipConstraint(parts.available, 0),
    "skip": lambda parts: SkipConstraint(parts.available, parts.config.stack.skips),
    "itg": lambda parts: ItgConstraint(
        parts.available, parts.scorer, parts.states, parts.config.max_inversion
    ),
    "free": lambda parts: FreeConstraint(parts.available, parts.config.max_inversion),
    "spans": lambda parts: SpanConstraint(
        parts.available, parts.options, parts.scorer, parts.config.max_inversion
    ),
}


def search_stack(batch: Batch, size: int) -> tuple[Derivations, Tensor]:
    """Up to `size` distinct translations of each sentence of a batch, best first, and their scores."""
    source, scorer, config = batch.source, batch.scorer, batch.config
    options, backward = _in_normal_form(batch.options), config.direction == RIGHT_TO_LEFT

    # The prefix features guess each option's score from the chart's translation.
    draft = None
    if scorer.prefix_terms:
        drafter = scorer.with_states_of(lambda term: term.placement.fits_chart)
        draft = batch.chart(drafter, options).best(1)[0].without_gaps(source)
    reading = Reading(scorer.prefix_terms, options, draft)
    scorer = scorer.with_bonus(reading.guesses)

    # Over the chart's forest, only the prefix features are left to apply.
    if config.stack.order == "forest":
        forest = batch.chart(scorer, options).fill(keep_edges=True)
        paths = ForestConstraint(forest, backward, config.bin_candidates)
        stateless = scorer.with_states_of(lambda _: False)
        return Bins(source, options, paths, stateless, (), reading, config).fill(size=size).best(size)

    # Otherwise the bins join each prefix with its next phrase, and the constraint applies what needs a tree.
    require(
        scorer.permitted(batch.cells.spans) is None,
        f"A feature forbids some spans, which stack.order={config.stack.order} cannot obey. Use "
        "order=forest.",
    )
    joiner = scorer.with_states_of(lambda term: not term.feature.needs_tree)
    merger = scorer.with_states_of(lambda term: term.feature.needs_tree)
    scores, states = joiner.start(options)
    scores, block_states = merger.start_states(options, scores)
    estimates = scores + joiner.rest_costs(states, len(options))  # (option,)

    def one_way(backward: bool) -> tuple[Bins, Any]:
        own = replace(config, stack=replace(config.stack, direction=DIRECTIONS[backward], merge_words=False))
        available = TranslationOptions(source, options, estimates, backward, config)
        constraint = _CONSTRAINTS[config.stack.order](
            _Parts(available, options, merger, block_states, config)
        )
        return Bins(source, options, constraint, joiner, states, reading, own), constraint

    if config.direction == BOTH:
        return meet(source, options, joiner, one_way, size, config.stack.merge_words)
    return one_way(backward)[0].fill(size=size).best(size)


def _in_normal_form(options: Options) -> Options:
    """The options in which no target word follows a gap, since only those can be read from the left."""
    rows = pick((options.seams[:, :1] == options.target.words.lengths[:, None]).all(1))
    return options if len(rows) == len(options) else options[rows]
