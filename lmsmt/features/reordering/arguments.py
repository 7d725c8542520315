"""Argument reordering (Xiong and Zhang 2015, chapter 4)."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.lookup import last_up_to
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.features.arguments import ArgumentBatch, Arguments, Placed, Span, completed, target_spans
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.tables.align.links import AnnotatedBitext

NO_CHANGE, LEFT_TO_RIGHT, RIGHT_TO_LEFT, UNKNOWN_ORDER = range(4)
# What is known of an argument's translation: four target words, and where it went. Each is stored plus 1,
# so that 0 means nothing yet, or no link.
_PREDICATE, _HEAD, _FIRST, _LAST, _ORDER = range(5)
_BEFORE, _AFTER, _UNTOLD = 1, 2, 3


@dataclass(frozen=True)
class ArgumentConfig(ClassifierConfig):
    """The classifier and what it sees."""

    target_templates: bool = True
    """Also look at the translations of the predicate, of the head word and of the argument's ends."""


@dataclass(frozen=True)
class Pending(Record):
    """What a hypothesis knows of the arguments of its sentence that it has not scored yet."""

    span: Span
    facts: Tensor  # (hypothesis, argument, fact)


class _Batch(ArgumentBatch):
    """The arguments of a batch, with `(sentence, argument)` tables of their positions."""

    def __init__(self, source: Source) -> None:
        super().__init__(source.syntax, source.words)
        each = self.arguments
        self.source, self.predicate, self.head = source, self.table(each.predicate), self.table(each.head)
        # The words from an argument to its predicate, with both.
        self.first = self.table(each.start.minimum(each.predicate))
        self.last = self.table((each.end - 1).maximum(each.predicate))


@register("argument_reordering")
class ArgumentReordering(StateFeature, ClassifierFeature):
    """The log probability that each argument stays on its side of its predicate, or moves as it does.

    Parses without roles give arguments that are only an approximation.
    """

    Config = ArgumentConfig
    classes = 4
    needs_parses = True
    initial_weights = (0.05,)
    knows_unknown_orders = True

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        everyone = torch.arange(len(corpus), device=corpus.source.values.device)
        placed = ArgumentBatch(corpus.syntax, corpus.source).place(corpus, everyone)
        return self._labelled(corpus.source.values, placed.arguments, _facts(placed))

    def load(self, directory: Path) -> None:
        """Restore the classifier. One of format version 1 has no class for unknown orders.

        It takes those for staying.
        """
        super().load(directory)
        self.knows_unknown_orders = (
            self(torch.zeros(1, 1, dtype=torch.int64, device="cpu")).shape[1] > UNKNOWN_ORDER
        )

    def prepare(self, source: Source) -> _Batch:
        return _Batch(source)

    def start_states(self, context: _Batch, options: Options) -> tuple[Tensor, Pending]:
        span = Span(options.sentence, *options.cuts(context.source))
        placed = context.place(
            options.as_pairs(context.source, self.vocabularies.target), span.sentence, span.start
        )
        state = Pending(span, placed.table(_facts(placed), context.columns))
        return self._settle(context, state, span.holds(context.first, context.last))

    def join_states(
        self, context: _Batch, first: Pending, second: Pending, inverted: Tensor
    ) -> tuple[Tensor, Pending]:
        early, late = first.span, second.span
        # (hypothesis, argument, fact): what either half knows. If both translate words of an argument, its
        # first word is the earlier half's, and its last word the later half's.
        facts = first.facts.maximum(second.facts)
        for fact, own in ((_FIRST, first.facts[..., _FIRST]), (_LAST, second.facts[..., _LAST])):
            facts[..., fact] = torch.where(own > 0, own, facts[..., fact])
        # This merge decides the order of an argument whose head word and predicate lie in different halves.
        facts[..., _ORDER] += _BEFORE * (early.holds(context.head) & late.holds(context.predicate))
        facts[..., _ORDER] += _AFTER * (early.holds(context.predicate) & late.holds(context.head))
        due = completed(early, late, context.first, context.last)
        return self._settle(context, Pending(early.joined(late), facts), due)

    def signature(self, state: Pending) -> list[Tensor]:
        return (
            [state.facts]
            if self.config.target_templates
            else [state.facts[..., _ORDER], state.facts[..., :_FIRST].sign()]
        )

    def score_derivations(self, context: _Batch, derivations: Derivations) -> Tensor:
        pairs, rules = derivations.as_pairs(context.source, self.vocabularies.target), derivations.rules
        placed = context.place(pairs, derivations.sentence)
        arguments, facts = placed.arguments, _facts(placed)
        # Words of different phrase pairs are in the order of those.
        starts, order = (take(pairs.source.offsets, derivations.rule_owner) + rules.start).sort()
        head, predicate = (
            take(order, last_up_to(starts, at)) for at in (arguments.head, arguments.predicate)
        )
        facts[:, _ORDER] = torch.where(head == predicate, facts[:, _ORDER], _BEFORE + (head > predicate))
        values = -self.loss(self._labelled(pairs.source.values, arguments, facts))[:, None]
        return values.new_zeros(len(derivations), 1).index_add_(0, placed.pair, values)

    def _settle(self, context: _Batch, state: Pending, due: Tensor) -> tuple[Tensor, Pending]:
        """Score the arguments that are `due: (hypothesis, argument)`, and forget them."""
        row, column = due.nonzero().T
        argument = context.number(take(state.span.sentence, row), column)
        examples = self._labelled(
            context.source.words.values, context.arguments[argument], state.facts[row, column]
        )
        state.facts.masked_fill_(due[..., None], 0)
        return self.classifier.bias.new_zeros(len(state), 1).index_add_(
            0, row, -self.loss(examples)[:, None]
        ), state

    def _labelled(self, words: Tensor, arguments: Arguments, facts: Tensor) -> Labelled:
        """The classifier's examples for `arguments`: the templates of Table 4.1, labelled with the motion."""
        places = arguments.predicate, arguments.head, arguments.start, arguments.end - 1
        keys = torch.stack([arguments.role, *(take(words, at) for at in places)], dim=1)
        was_left, order = arguments.head < arguments.predicate, facts[:, _ORDER]
        motion = LEFT_TO_RIGHT * (was_left & (order == _AFTER)) + RIGHT_TO_LEFT * (
            ~was_left & (order == _BEFORE)
        )
        if self.knows_unknown_orders:
            motion = motion.masked_fill((order == _UNTOLD) | (facts[:, :_FIRST] == 0).any(1), UNKNOWN_ORDER)
        return Labelled(
            torch.cat([keys, facts[:, :_ORDER]], dim=1) if self.config.target_templates else keys, motion
        )


def _facts(placed: Placed) -> Tensor:
    """`(entry, fact)`: what the links of each pair tell of each argument."""
    pairs, arguments = placed.pairs, placed.arguments
    # (entry,): where the translations of the predicate, the head word and the argument's ends stand, or -1.
    (predicate, _, _), (head, _, _), (first, last, _) = (
        target_spans(pairs, placed.inside(start), placed.inside(end))
        for start, end in (
            (arguments.predicate, arguments.predicate + 1),
            (arguments.head, arguments.head + 1),
            (arguments.start, arguments.end),
        )
    )
    # (entry, 4): the target words there plus 1, or 0.
    words = take(pad(pairs.target.values + 1, (1, 0)), torch.stack([predicate, head, first, last], dim=1) + 1)
    # The order is known only in a pair that holds both the head word and the predicate.
    low, high = arguments.head.minimum(arguments.predicate), arguments.head.maximum(arguments.predicate) + 1
    has_both = (placed.inside(low) == low) & (placed.inside(high) == high)
    is_untold = (head < 0) | (predicate < 0) | (head == predicate)
    order = torch.where(is_untold, _UNTOLD, _BEFORE + (head > predicate))
    return torch.cat([words, (order * has_both)[:, None]], dim=1)
