"""A feature as one term of the log-linear model, prepared for a batch."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Generic, TypeVar

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.contract.completeness import overrides
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, replay_states
from lmsmt.contract.gaps import add_expansions
from lmsmt.contract.inputs import Source
from lmsmt.contract.jumps import JumpFeature
from lmsmt.contract.placement import Placement
from lmsmt.contract.prefixes import Reader
from lmsmt.contract.traits import LEVELS, Level
from lmsmt.contract.weights import as_floats

F = TypeVar("F", bound=Feature)


@dataclass(frozen=True)
class Term(Generic[F]):
    """A feature with its weights and its context. The steps of a prefix feature are a term of their own."""

    name: str
    feature: F
    placement: Placement
    weights: list[float]
    checksum: Tensor  # (): the sum of all its values so far, which is finite if they all are
    context: Any  # What `prepare` gave, or the `Reader` that takes the steps.
    applied: Level  # The levels at which the search calls this term.
    constrains: bool  # The search obeys its `permits`.
    score_derivations: Callable[[Derivations], Tensor]

    def from_scratch(self, derivations: Derivations) -> Tensor:
        """`(derivation, size)`: the term's values for finished derivations."""
        return self.check(self.score_derivations(derivations), len(derivations))

    def check(self, values: Tensor, rows: int) -> Tensor:
        """Return `values` after refusing a wrong shape, and add them to the checksum."""
        expected = (rows, len(self.weights))
        require(
            values.shape == expected,
            f"The feature '{self.name}' gave {tuple(values.shape)} values, not {expected}.",
        )
        self.checksum.add_(values.detach().sum())
        return values

    def weighted(self, values: Tensor) -> Tensor:
        """`(row,)`: the weighted sums of `values: (row, size)`."""
        self.add(scores := values.new_zeros(len(values)), values)
        return scores

    def add(self, scores: Tensor, values: Tensor | None) -> None:
        """Add weighted `values: (row, size)` to `scores: (row,)`."""
        if values is not None:
            # A matrix product rounds differently from one batch size to the next. This does not.
            for column, weight in zip(self.check(values, len(scores)).unbind(1), self.weights, strict=True):
                scores += column * weight


def prepare_terms(
    name: str, feature: Any, weights: Sequence[float], source: Source, placement: Placement
) -> list[Term]:
    """Prepare a feature for a batch. It gives one term, or two if it has steps and something else too."""
    source = source.known_to(feature.vocabularies) if feature.knows_one_domain else source
    checksum = torch.zeros((), device=source.words.values.device)
    term = partial(Term, name, feature, placement, as_floats(weights), checksum)
    levels, applied = placement.levels, placement.applied
    if Level.PREFIX not in levels:
        context = feature.prepare(source)
        return [term(context, applied, placement.constrains, partial(feature.score_derivations, context))]

    # The steps. A search has computed nearly all of their states by the time that it is asked for values.
    # Outside the search, a `score_derivations` of the feature's own is the faster way to their sum.
    has_own_sum = all(overrides(type(feature), each, "score_derivations") for each in LEVELS.values())
    reads_whole, has_more = has_own_sum and not applied, levels != Level.PREFIX or placement.constrains
    context = feature.prepare(source) if reads_whole or has_more else None
    if reads_whole:
        steps = term(context, Level.NONE, False, partial(feature.score_derivations, context))
    else:
        reader = Reader(feature, source)
        steps = term(reader, applied & Level.PREFIX, False, reader.score_derivations)
    if not has_more:
        return [steps]
    others = partial(_score_levels, feature, levels, context)
    return [steps, term(context, applied & ~Level.PREFIX, placement.constrains, others)]


def _score_levels(feature: Any, levels: Level, context: Any, derivations: Derivations) -> Tensor:
    """`(derivation, size)`: what the levels of a prefix feature give besides its steps."""
    base = JumpFeature if Level.JUMP in levels else Feature
    values = base.score_derivations(feature, context, derivations)
    if levels & (Level.STATE | Level.JUMP) == Level.STATE:
        values = replay_states(feature, context, derivations, values)
    return add_expansions(feature, context, derivations, values) if Level.EXPANSION in levels else values
