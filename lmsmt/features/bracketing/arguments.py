"""Argument bracketing (Xiong and Zhang 2015, section 6.2)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.features.arguments import ArgumentBatch, Arguments, Span, completed, target_spans
from lmsmt.features.classifier import ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.tables.align.links import AnnotatedBitext

# How a hypothesis translates its share of an argument: by no word, by broken pieces, or by one run of words
# that may begin the translation, end it, or both. Words without a link do not count.
_NOTHING, _BEGINS, _ENDS, _RUN, _BROKEN = 0, 1, 2, 4, 8
_STATUSES = range(_BROKEN + 1)


def _joined(first: int, second: int) -> int:
    """The status of an argument in the join of two hypotheses, from its statuses in them in target order."""
    if _NOTHING in (first, second):
        return (first & ~_ENDS) | (second & ~_BEGINS)
    return _RUN | (first & _BEGINS) | (second & _ENDS) if first & _ENDS and second & _BEGINS else _BROKEN


@dataclass(frozen=True)
class Shares(Record):
    """How each hypothesis translates its share of every argument that it has not scored yet."""

    span: Span
    status: Tensor  # (hypothesis, argument)


class _Batch(ArgumentBatch):
    """The arguments of a batch, with the classifier's scores and the table that joins two statuses."""

    def __init__(self, source: Source, model: ClassifierFeature) -> None:
        super().__init__(source.syntax, source.words)
        each = self.arguments
        self.source, self.first, self.last = source, self.table(each.start), self.table(each.end - 1)
        # (argument, class)
        self.scores = model(_keys(each, source.words)) * (each.end - each.start > 1)[:, None]
        self.joined = each.start.new_tensor([_joined(a, b) for a in _STATUSES for b in _STATUSES])


@register("argument_bracketing")
class ArgumentBracketing(StateFeature, ClassifierFeature):
    """For each argument of several words, the log probability that it is translated as a unit, or is not.

    Parses without roles give arguments that are only an approximation.
    """

    needs_parses = True
    scores_text = True
    initial_weights = (0.05,)

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        arguments = Arguments.of(corpus.syntax, corpus.source)
        _, last, is_block = target_spans(corpus, arguments.start, arguments.end)
        useful = pick((arguments.end - arguments.start > 1) & (last >= 0))
        return Labelled(_keys(arguments, corpus.source), is_block)[useful]

    def prepare(self, source: Source) -> _Batch:
        return _Batch(source, self)

    def start_states(self, context: _Batch, options: Options) -> tuple[Tensor, Shares]:
        # An entry pairs an option with an argument of its sentence.
        span = Span(options.sentence, *options.cuts(context.source))
        pairs = options.as_pairs(context.source, self.vocabularies.target)
        placed = context.place(pairs, span.sentence, span.start)
        # (entry,): the outermost target words of the option's share of the argument.
        first, last, is_block = target_spans(
            pairs, placed.inside(placed.arguments.start), placed.inside(placed.arguments.end)
        )
        # (option,): the outermost linked target words, which tell whether a run lies at an end.
        begin, end, _ = target_spans(pairs, pairs.source.offsets[:-1], pairs.source.offsets[1:])
        run = _RUN + _BEGINS * (first == take(begin, placed.pair)) + _ENDS * (last == take(end, placed.pair))
        # (option, argument). An argument that lies wholly inside the option is scored at once.
        status = placed.table(torch.where(is_block, run, _BROKEN) * (last >= 0), context.columns)
        return _settle(context, Shares(span, status), span.holds(context.first, context.last))

    def join_states(
        self, context: _Batch, first: Shares, second: Shares, inverted: Tensor
    ) -> tuple[Tensor, Shares]:
        state = Shares(
            first.span.joined(second.span),
            take(context.joined, first.status * len(_STATUSES) + second.status),
        )
        return _settle(context, state, completed(first.span, second.span, context.first, context.last))

    def signature(self, state: Shares) -> list[Tensor]:
        return [state.status]

    def score_derivations(self, context: _Batch, derivations: Derivations) -> Tensor:
        placed = context.place(
            derivations.as_pairs(context.source, self.vocabularies.target), derivations.sentence
        )
        _, _, is_block = target_spans(placed.pairs, placed.arguments.start, placed.arguments.end)
        values = context.scores[placed.argument, is_block.long(), None]
        return values.new_zeros(len(derivations), 1).index_add_(0, placed.pair, values)


def _settle(batch: _Batch, state: Shares, due: Tensor) -> tuple[Tensor, Shares]:
    """Score the arguments that are `due: (hypothesis, argument)`, and forget them."""
    row, column = due.nonzero().T
    argument = batch.number(take(state.span.sentence, row), column)
    values = batch.scores[argument, (state.status[row, column] != _BROKEN).long(), None]
    state.status.masked_fill_(due, _NOTHING)
    return values.new_zeros(len(state), 1).index_add_(0, row, values), state


def _keys(arguments: Arguments, sentences: Ragged) -> Tensor:
    """`(argument, template)`: the classifier's templates for each argument, as in Table 6.5."""
    words, first, last = sentences.values, arguments.start, arguments.end - 1
    inside = [take(words, at) for at in (arguments.predicate, arguments.head, first, last)]
    before = [take(sentences.beside(-step, BEGIN, END), first) for step in (1, 2)]
    after = [take(sentences.beside(step, BEGIN, END), last) for step in (1, 2)]
    return torch.stack([arguments.role, *inside, *before, *after], dim=1)
