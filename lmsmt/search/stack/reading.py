"""The prefix features' part in a stack search.

Until a phrase is read, each of its symbols counts with a guess. The guesses also go into the chart and the
future costs. Without them, a search would favour whatever has put off being read.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.groups import distinct, first_with_same_key, maximum, order_best_first
from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.packing import pack
from lmsmt.base.tensors.record import pick_each
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Options
from lmsmt.contract.scorer import Term
from lmsmt.corpus.vocabulary import END

_NOTHING = -1


@dataclass(frozen=True)
class Cursors(Record):
    """How far each feature has read. A last symbol is scored at once, but read only if its path goes on."""

    state: Tensor  # (path, feature)
    symbol: Tensor  # (path, feature): that last symbol, or _NOTHING

    def hashes(self) -> Tensor:
        """`(path,)`: equal for the same prefix of the same sentence."""
        first, *others = pack(self.state, self.symbol).unbind(1) or [self.state.new_zeros(len(self))]
        return reduce(append, others, first)


class Reading:
    """The prefix features of a batch, with a `draft` translation of each sentence to guess from."""

    def __init__(self, terms: Sequence[Term], options: Options, draft: Derivations | None) -> None:
        self._terms = terms
        self._symbols: list[Ragged] = [term.context.symbols(options) for term in terms]
        self._guesses = [
            _guess(term, options, symbols, draft) for term, symbols in zip(terms, self._symbols, strict=True)
        ]
        self.guesses = options.target.scores.new_zeros(len(options))  # Those of whole options.
        self._lengths = torch.zeros_like(options.start)
        for symbols, guesses in zip(self._symbols, self._guesses, strict=True):
            self.guesses += symbols.sum(guesses)
            self._lengths = self._lengths.maximum(symbols.lengths)

    def start(self, sentence: Tensor) -> Cursors:
        """The cursors of the empty translations of `sentence: (path,)`."""
        states = sentence[:, None].repeat(1, len(self._terms))
        return Cursors(states, torch.full_like(states, _NOTHING))

    def read(self, cursors: Cursors, scores: Tensor, option: Tensor, rows: Tensor, depth: int) -> None:
        """Score the symbol at `depth` of the option of the paths `rows`, changing `cursors` and `scores`."""
        for number, (symbols, guesses) in enumerate(zip(self._symbols, self._guesses, strict=True)):
            going = rows
            if not depth or len(self._terms) > 1:  # Otherwise, `read_on` has seen that all have a symbol.
                going = take(rows, pick(take(symbols.lengths, take(option, rows)) > depth))
            place = take(symbols.offsets, take(option, going)) + depth
            gains = self._score(number, cursors, going, take(symbols.values, place), are_behind=depth > 0)
            scores.index_add_(0, going, gains - take(guesses, place))

    def read_on(
        self, cursors: Cursors, scores: Tensor, option: Tensor, sentence: Tensor, limits: Tensor
    ) -> Tensor:
        """Score all symbols after the first. Returns the paths that stay among the best prefixes throughout.

        `limits: (sentence,)` says how many prefixes that is.
        """
        rows, depth = torch.arange(len(scores), device=scores.device), 0
        lengths = take(self._lengths, option)
        while self._terms:
            depth += 1
            is_best = _has_good_prefix(cursors[rows], take(scores, rows), take(sentence, rows), limits)
            goes_on = take(lengths, rows) > depth
            # A finished path stays, as it may yet overtake those that go on.
            reading, staying = pick_each(is_best & goes_on, is_best | ~goes_on)
            if not len(reading):
                return take(rows, pick(is_best))
            reading, rows = take(rows, reading), take(rows, staying)
            self.read(cursors, scores, option, reading, depth)
        return rows

    def finish(self, cursors: Cursors, scores: Tensor, rows: Tensor) -> None:
        """Score the end of the sentence for `rows`, in place."""
        for number in range(len(self._terms)):
            scores.index_add_(0, rows, self._score(number, cursors, rows, torch.full_like(rows, END)))

    def _score(
        self, number: int, cursors: Cursors, rows: Tensor, symbols: Tensor, are_behind: bool = False
    ) -> Tensor:
        """`(row,)`: what feature `number` gives for `symbols`, after it has read any symbol still pending.

        With `are_behind`, all rows are known to have one.
        """
        term = self._terms[number]
        all_states, all_symbols = cursors.state[:, number], cursors.symbol[:, number]
        states, last = all_states[rows], all_symbols[rows]
        if are_behind:
            states = term.context.after(states, last)
        else:
            behind = pick(last != _NOTHING)
            states.index_copy_(0, behind, term.context.after(take(states, behind), take(last, behind)))
        all_states[rows], all_symbols[rows] = states, symbols
        return term.weighted(term.context.score(states, symbols))


def _has_good_prefix(cursors: Cursors, scores: Tensor, sentence: Tensor, limits: Tensor) -> Tensor:
    """`(path,)`: whether the best path with each one's prefix is among the `limits` best of its sentence."""
    # Best first, a prefix is led by its first path. Its rank counts the earlier leaders of its sentence.
    order = order_best_first(sentence, scores)
    leader, groups = first_with_same_key(take(cursors.hashes(), order)), take(sentence, order)
    leaders = (leader == torch.arange(len(order), device=order.device)).cumsum(0)
    rank = take(leaders, leader) - take(leaders, torch.searchsorted(groups, groups))
    is_good = rank < take(limits, groups)
    return torch.empty_like(is_good).scatter_(0, order, is_good)


def _guess(term: Term, options: Options, symbols: Ragged, draft: Derivations | None) -> Tensor:
    """`(symbol,)`: the best score that each gets at any place in the draft of its sentence."""
    if draft is None or not term.feature.guesses_from_draft:
        return options.target.scores.new_zeros(len(symbols.values))
    sentence, text = take(options.sentence, symbols.rows), term.context.spell(draft)
    states = term.context.states_before(draft.sentence, text)
    # Ask for each distinct symbol of a sentence after each prefix of its draft.
    first, kind = distinct(pack(sentence, symbols.values))
    row, position = expand(take(text.lengths, take(sentence, first)))
    asked = take(first, row)
    states = text.with_values(states).at(take(sentence, asked), position)
    scores = term.weighted(term.context.score(states, take(symbols.values, asked)))
    return take(maximum(row, scores, len(first), -torch.inf), kind)
