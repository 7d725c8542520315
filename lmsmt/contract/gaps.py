"""What features are shown when rules have gaps, and the two base classes that only such rules need."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, Requirements, StateFeature, required_by_level
from lmsmt.contract.inputs import Options, Source
from lmsmt.tables.phrases.rules.grammar import OPEN_END, OPEN_START
from lmsmt.tables.phrases.table import Translations


@dataclass(frozen=True)
class Rules(Options):
    """Options that may have gaps. `start` and `end` enclose a rule's source words, and its links count from
    `start`. Its target has only its words."""

    # An empty `field()` keeps a dataclass from taking the property of `Options` for a default.
    gaps: Tensor = field()
    """`(option, 2, 2)`: the source spans of the left and the right gap, or zeros. A gap at the rule's edge is
    open on that side."""
    seams: Tensor = field()
    """`(option, 2)`: how many target words precede the earlier and the later gap."""
    swapped: Tensor = field()
    """`(option,)`: whether the right gap is the earlier one in the target."""
    labels: Tensor
    """`(option, 3)`: the labels of the left gap, the right gap and the rule."""
    key: Tensor
    """`(option,)`: a hash of the rule, as `Occurrences.keys` gives it."""

    @cached_property
    def gap_count(self) -> Tensor:
        return (self.gaps[:, :, 1] > 0).sum(1)

    @property
    def leads(self) -> Tensor:
        """`(option,)`: whether a rule's source starts with a gap."""
        return self.gaps[:, 0, 0] == OPEN_START

    @property
    def trails(self) -> Tensor:
        """`(option,)`: whether a rule's source ends with a gap."""
        return (self.gaps[:, :, 1] == OPEN_END).any(1)

    @property
    def covered(self) -> Tensor:
        inner = self.gaps.clamp(self.start[:, None, None], self.end[:, None, None])
        return self.end - self.start - inner.diff(dim=2).sum((1, 2))

    @property
    def shapes(self) -> Tensor:
        return hash_table_rows(self.gaps.flatten(1)).unique(return_inverse=True)[1]

    def keys(self, source: Source) -> Tensor:
        return self.key

    def offered(self, sentence: Tensor, start: Tensor, end: Tensor, target: Translations) -> "Rules":
        entry, zeros = super().offered(sentence, start, end, target).entry, start.new_zeros(len(start), 4)
        gaps, seams = zeros.view(-1, 2, 2), target.words.lengths[:, None].repeat(1, 2)
        return Rules(sentence, start, end, entry, target, gaps, seams, 0 * start > 0, zeros[:, :3], 0 * start)

    def without_gaps(self) -> Options:
        return Options(self.sentence, self.start, self.end, self.entry, self.target)

    def runs(self) -> tuple[Options, Tensor]:
        """The runs of target words around the gaps, as options without links.

        The tensor is `(option, 3)`, and has the row of each run, or -1 for an empty one.
        """
        # All runs lie one after another in `words.values`, three for each option.
        words = self.target.words
        ends = words.offsets[:-1, None] + torch.cat([self.seams, words.lengths[:, None]], dim=1)
        bounds = torch.cat([words.offsets[:1], ends.flatten()])

        # Each run that has words becomes an option, with the span and the scores of its rule.
        is_there = bounds.diff() > 0  # (option * 3,)
        run = pick(is_there)
        own, text = run // 3, Ragged(words.values, torch.cat([bounds[:1], take(bounds, run + 1)]))
        links = Ragged(self.target.links.values[:0], torch.zeros_like(text.offsets))
        target = Translations(text, links, take(self.target.scores, own), take(self.target.count, own))
        sentence, start, end, entry = (take(each, own) for each in self.columns()[:4])
        rows = (is_there.cumsum(0) * is_there - 1).view(-1, 3)
        return Options(sentence, start, end, 3 * entry + run % 3, target), rows


@dataclass(frozen=True)
class Applications(Record):
    """Rules with gaps that are applied to whole spans. Each field is `(row,)`."""

    option: Tensor
    """The row of the rule among the options."""
    sentence: Tensor
    """The sentence of the batch."""
    start: Tensor
    """The position of the first source word, with what fills the gaps."""
    end: Tensor
    """The position after the last."""
    has_two: Tensor
    """Whether the rule has two gaps."""
    swapped: Tensor
    """Whether those change places in the target."""
    words_before: Tensor
    """How many target words precede the earlier gap."""
    words_after: Tensor
    """How many target words follow the later gap."""


class GapFeature(StateFeature):
    """A state feature that applies rules with gaps itself, where joining their parts in turn would not do.

    Its `start_states` is shown the `Rules`.
    """

    takes_gaps = True
    _requires: ClassVar[Requirements] = required_by_level("fill_gaps")

    def fill_gaps(
        self, context: Any, rules: Any, first: Any, last: Any, applied: Applications
    ) -> tuple[Tensor, Record]:
        """The `(row, size)` values that filling the gaps adds, and the new states.

        `rules` are the states that `start_states` gave. `first` and `last` are those of the earlier and the
        later gap in the target, and are the same if there is one gap.
        """
        raise NotImplementedError


@dataclass(frozen=True)
class Expansions(Record):
    """Steps of the search with `order=spans`, each of which applies a rule to a span. Fields are `(row,)`."""

    start: Tensor
    """The position of the span's first word."""
    end: Tensor
    """The position after its last word."""
    first_width: Tensor
    """The number of source words in the gap that is translated next, or 0."""
    second_width: Tensor
    """The number in the other gap, or 0."""
    is_glue: Tensor
    """Whether the rule is a phrase pair, and the words on either side of it have become gaps."""
    is_inner: Tensor
    """Whether other spans wait until this one is translated."""


class ExpansionFeature(Feature):
    """Scores the steps of the search with `order=spans`, and is refused in any other."""

    takes_gaps = True
    _requires: ClassVar[Requirements] = required_by_level("score_expansions")

    def score_expansions(self, context: Any, expansions: Expansions) -> Tensor:
        """`(row, size)`: the values of applying a rule to each span."""
        raise NotImplementedError

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        return add_expansions(self, context, derivations, super().score_derivations(context, derivations))


def add_expansions(
    feature: ExpansionFeature, context: Any, derivations: Derivations, values: Tensor
) -> Tensor:
    """`values: (derivation, size)` plus what `feature` gives for the derivations' expansions, if any."""
    if isinstance(derivations, NestedDerivations) and derivations.expansions is not None:
        values.index_add_(
            0, derivations.rule_owner, feature.score_expansions(context, derivations.expansions)
        )
    return values


@dataclass(frozen=True)
class NestedDerivations(Derivations):
    """Derivations whose rules may enclose others. The rules come in the order of their first target words."""

    spans: Tensor  # (rule, 4): as `leaves`, each with what fills its gaps
    places: Tensor  # (word,): where in `words.values` each target word of the rules stands
    expansions: Expansions | None = None  # One for each rule, if the search was with `order=spans`.

    @cached_property
    def words(self) -> Ragged:
        own = self.rules.target.words
        values = torch.empty_like(own.values).scatter_(0, self.places, own.values)
        return Ragged(values, take(own.offsets, self.rule_offsets))

    @cached_property
    def links(self) -> Ragged:
        inner, words = self.rules.target.links, self.rules.target.words
        target = words.with_values(self.places).at(inner.rows, inner.values[:, 1])
        target -= take(self.words.offsets, take(self.rule_owner, inner.rows))
        ends = torch.stack([take(self.rules.start, inner.rows) + inner.values[:, 0], target], dim=1)
        return Ragged(ends, take(inner.offsets, self.rule_offsets))

    @property
    def leaves(self) -> Tensor:
        return self.spans

    def without_gaps(self, source: Source) -> Derivations:
        return Derivations.of_text(source, self.sentence, self.words, self.links)
