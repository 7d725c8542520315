"""State features that score the step from each phrase pair to the next in target order."""

from dataclasses import dataclass
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, Requirements, StateFeature, required_by_level
from lmsmt.contract.inputs import Options


@dataclass(frozen=True)
class Phrases(Record):
    """Phrase pairs as a jump sees them. Each field is `(row,)`."""

    start: Tensor
    """The position of the first source word."""
    end: Tensor
    """The position after the last source word."""
    kind: Tensor
    """What `JumpFeature.kinds` gave for the phrase pair."""


@dataclass(frozen=True)
class _Ends(Record):
    """The outermost phrase pairs of hypotheses, in target order. `first` is all zeros once it is scored."""

    first: Phrases
    last: Phrases


class JumpFeature(StateFeature):
    """Scores the step from each phrase pair to the next, in any search. Implement `score_jumps`.

    The first phrase pair of a translation follows an empty one at position 0, whose kind is 0.
    """

    needs_tree = False
    takes_gaps = True  # Only with `order=spans`, where a rule counts from its first source word to its last.
    _requires: ClassVar[Requirements] = required_by_level("score_jumps")

    def kinds(self, context: Any, options: Options) -> Tensor:
        """`(option,)`: any integer that a jump needs besides the span, such as the row of a table."""
        return torch.zeros_like(options.start)

    def score_jumps(self, context: Any, last: Phrases, following: Phrases) -> Tensor:
        """`(row, size)`: the values of translating each `following` phrase pair just after its `last`."""
        raise NotImplementedError

    def start_states(self, context: Any, options: Options) -> tuple[Tensor, _Ends]:
        phrases = self._phrases(context, options)
        return options.target.scores.new_zeros(len(options), self.size), _Ends(phrases, phrases)

    def join_states(
        self, context: Any, first: _Ends, second: _Ends, inverted: Tensor
    ) -> tuple[Tensor, _Ends]:
        return self.score_jumps(context, first.last, second.first), _Ends(first.first, second.last)

    def begin_sentence(self, context: Any, state: _Ends) -> tuple[Tensor, _Ends]:
        nothing = state.first.blank(len(state))
        values = self.score_jumps(context, nothing, state.first) * (state.first.end > 0)[:, None]
        return values, _Ends(nothing, state.last)

    def signature(self, state: _Ends) -> list[Tensor]:
        return [*state.first.columns(), *state.last.columns()]

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        phrases, owner = self._phrases(context, derivations.rules), derivations.rule_owner
        follows = torch.arange(len(owner), device=owner.device) > take(derivations.rule_offsets, owner)
        last = Phrases(*(column.roll(1) * follows for column in phrases.columns()))
        values = Feature.score_derivations(self, context, derivations)
        return values.index_add_(0, owner, self.score_jumps(context, last, phrases))

    def _phrases(self, context: Any, options: Options) -> Phrases:
        return Phrases(options.start, options.end, self.kinds(context, options))
