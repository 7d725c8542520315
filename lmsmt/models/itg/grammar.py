"""A stochastic ITG, its estimation from counts (section 3.2), and its collapse (section 2.1.4).

A lexical rule has the probability P(A → x) P(y | x), where x or y may be NULL. So symbols tell source words
apart, which is all that survives the collapse, and they share one table of translations.
"""

from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.base.tensors.semirings import IMPOSSIBLE
from lmsmt.corpus.vocabulary import UNKNOWN
from lmsmt.models.itg.inside_outside import Rules
from lmsmt.tables.align.word_translations import NULL

_SPREAD = 100  # How many times the smoothing a symbol shares out among all words, by their frequency.


@dataclass(frozen=True)
class Monolingual:
    """A stochastic context-free grammar of the source. All scores are log probabilities."""

    start: Tensor  # (symbol,)
    rules: Rules
    words: Tensor  # (source word, symbol)

    def to(self, device: torch.device) -> Self:
        """Copy the grammar to `device`."""
        return type(self)(*(each.to(device) for each in vars(self).values()))

    def without_orientation(self) -> "Monolingual":
        """Merge each straight rule with its inverted form, and add up their probabilities."""
        symbols, rules = len(self.start), self.rules
        keys, rows = ((rules.parent * symbols + rules.left) * symbols + rules.right).unique(
            return_inverse=True
        )
        sums = rules.score.new_zeros(len(keys)).index_add_(0, rows, rules.score.exp())
        merged = Rules(keys // symbols**2, keys // symbols % symbols, keys % symbols, keys < 0, _log(sums))
        return replace(self, rules=merged)


@dataclass(frozen=True)
class Grammar(Monolingual):
    """A stochastic ITG. Its tables may also hold counts, from which `normalized` makes log probabilities."""

    pairs: Tensor  # (pair,): sorted keys of the known word pairs, from `pair_keys`
    translations: Tensor  # (pair,): of the target word, given the source word

    def find(self, source: Tensor, target: Tensor) -> tuple[Tensor, Tensor]:
        """The row of each word pair, and whether it is known at all."""
        return find_sorted(self.pairs, pair_keys(source, target))

    def lexical(self, source: Tensor, target: Tensor) -> Tensor:
        """`(pair, symbol)`: the scores of the lexical rules of word pairs."""
        rows, known = self.find(source, target)
        return (
            take(self.words, source) + take(self.translations, rows).masked_fill(~known, IMPOSSIBLE)[:, None]
        )

    def no_counts(self) -> "Grammar":
        """A grammar with the same rules and word pairs, whose counts are all 0."""
        start, scores, words, translations = map(
            torch.zeros_like, (self.start, self.rules.score, self.words, self.translations)
        )
        return Grammar(start, replace(self.rules, score=scores), words, self.pairs, translations)

    def normalized(self, smoothing: float) -> "Grammar":
        """From counts to log probabilities that obey equation 2.1. Each count gets `smoothing` more.

        A symbol that has words may then have any. It gives an unknown word the count
        of those that it had at most once.
        """
        start, scores, translations = (
            each + smoothing for each in (self.start, self.rules.score, self.translations)
        )
        words = self.words.clone()
        if smoothing:
            is_word = torch.arange(len(words), device=words.device)[:, None] != NULL
            has_words = (words * is_word).sum(0) > 0
            words[UNKNOWN] = (words * is_word * (words <= 1)).sum(0) + smoothing * has_words
            shares = words.sum(1, keepdim=True) + smoothing
            words += smoothing * _SPREAD * has_words * shares / shares.sum()
        totals = words.sum(0).index_add_(0, self.rules.parent, scores).clamp(min=1e-30)
        sources = self.pairs >> 32
        of_source = words.new_zeros(len(words)).index_add_(0, sources, translations).clamp(min=1e-30)
        return Grammar(
            _log(start / start.sum()),
            replace(self.rules, score=_log(scores / take(totals, self.rules.parent))),
            _log(words / totals),
            self.pairs,
            _log(translations / take(of_source, sources)),
        )

    def collapsed(self) -> Monolingual:
        """The grammar of the source alone, whose rules keep their orientation.

        Rules that give no source word are dropped, with those that need them, and the rest is normalised.
        """
        words, rules = self.words.exp().index_fill(0, self.pairs.new_tensor([NULL]), 0.0), self.rules
        is_alive = words.sum(0) > 0
        for _ in range(len(is_alive)):
            usable = take(is_alive, rules.left) & take(is_alive, rules.right)
            is_alive = is_alive | (count(rules.parent[usable], len(is_alive)) > 0)
        rules = rules[pick(take(is_alive, rules.left) & take(is_alive, rules.right))]
        totals = words.sum(0).index_add_(0, rules.parent, rules.score.exp()).clamp(min=1e-30)
        scores = rules.score - take(totals.log(), rules.parent)
        return Monolingual(self.start, replace(rules, score=scores), _log(words / totals))


def pair_keys(source: Tensor, target: Tensor) -> Tensor:
    """One integer for each pair of word ids."""
    return (source << 32) + target


def _log(probabilities: Tensor) -> Tensor:
    return probabilities.log().clamp(min=IMPOSSIBLE)
