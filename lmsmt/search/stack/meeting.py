"""Bidirectional decoding (Watanabe and Sumita 2002): two searches start at the two ends, and meet in the
middle.

Every translation has one shortest beginning that covers half of the source. The search from the left stops at
such beginnings, and each is joined with the endings that cover all other words.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import best_distinct, best_of_each, count
from lmsmt.base.tensors.hashing import append, hash_rows, mix
from lmsmt.base.tensors.lookup import equal_pairs
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.stack.bins import Bins
from lmsmt.search.stack.constraints.free import FreeConstraint
from lmsmt.search.stack.lattice import Lattice

_JOINS_PER_TRANSLATION = 20


@dataclass(frozen=True)
class _Halves(Record):
    """Each tensor is `(half,)`."""

    sentence: Tensor
    hypothesis: Tensor
    score: Tensor
    words: Tensor  # A hash of the source words that belong to the beginning.
    states: States


def meet(
    source: Source,
    options: Options,
    scorer: Scorer,
    search: Callable[[bool], tuple[Bins, FreeConstraint]],
    size: int,
    merges_words: bool = False,
) -> tuple[Derivations, Tensor]:
    """Up to `size` distinct translations of each sentence, best first, and their scores.

    `search` sets up the search from the left or, given true, from the right. `scorer` has the state features
    that join two halves. With `merges_words`, two halves may also share the word at their seam.
    """
    lengths, found = source.words.lengths, []
    (forward, beginnings), (backward, endings) = (
        _halves(*search(each), lengths, each) for each in (False, True)
    )
    if beginnings is not None and endings is not None:
        # Pair the halves that part the source in the same way, and keep the best pairs.
        first, second = (
            half[rows]
            for half, rows in zip(
                (beginnings, endings), equal_pairs(beginnings.words, endings.words), strict=True
            )
        )
        kept = best_of_each(
            first.sentence, first.score + second.score, len(source), _JOINS_PER_TRANSLATION * max(size, 100)
        )
        first, second = first[kept], second[kept]
        if merges_words:
            halves = forward.options_of(first.hypothesis), backward.options_of(second.hypothesis)
            found.append(_with_shared_word(options, scorer, first.sentence, *halves))

        # Score the seam and the ends of each (pair,), and prune again.
        gains, states = scorer.join_states(
            first.states, second.states, torch.zeros_like(kept, dtype=torch.bool)
        )
        gains += scorer.begin_sentence(states, len(kept)) + scorer.end_sentence(states, len(kept))
        kept = best_of_each(
            first.sentence,
            scores := first.score + second.score + gains,
            len(source),
            _JOINS_PER_TRANSLATION * size,
        )
        rules = forward.options_of(take(first.hypothesis, kept)).followed_by(
            backward.options_of(take(second.hypothesis, kept))
        )
        found.append(_Found(take(first.sentence, kept), take(scores, kept), rules))
    # One option may reach from before the middle to the end.
    found.append(_Found(*forward.best_options(size)))

    # Pruning may leave no two halves that fit. The search from the left then goes all the way.
    is_missing = count(torch.cat([each.sentence for each in found]), len(source)) == 0
    if is_missing.any():
        rest = _Found(*search(False)[0].fill(size=size).best_options(size))
        found.append(rest[pick(take(is_missing, rest.sentence))])

    # Of the translations that spell the same words, keep the best.
    whole = _Found.concatenate(found)
    words = options.target.words[whole.rules.values]
    strings = hash_rows(Ragged(words.values, take(words.offsets, whole.rules.offsets)))
    whole = whole[best_distinct(whole.sentence, mix(strings), whole.score, size)]
    return _derivations(options, whole.sentence, whole.rules), whole.score


@dataclass(frozen=True)
class _Found(Record):
    """Whole translations."""

    sentence: Tensor
    score: Tensor
    rules: Ragged  # Their options, in target order.


def _derivations(options: Options, sentence: Tensor, rules: Ragged) -> Derivations:
    """The derivations, without merges, that have the rows `rules` of `options` in target order."""
    none = sentence[:0]
    no_merges = Merges(none, none, none, none, none.bool())
    return Derivations.of_parts(sentence, options[rules.values], rules.rows, no_merges, none)


def _with_shared_word(
    options: Options, scorer: Scorer, sentence: Tensor, first: Ragged, second: Ragged
) -> _Found:
    """The translations in which the last word of `first` is the first of `second` too (figure 5a).

    Both have the options of one half for each of `sentence: (pair,)`. The word then translates the source
    words of both its options, so those must adjoin, and their union must be an option too.
    """
    one, other = options[first.last], options[second.first]
    words, more = one.target.words, other.target.words
    adjoin = (one.end == other.start) | (other.end == one.start)
    joined = words.followed_by(more.ranges(more.offsets[:-1] + 1, more.offsets[1:]))

    def keys(sentence: Tensor, start: Tensor, end: Tensor, words: Ragged) -> Tensor:
        return append(append(append(hash_rows(words), sentence), start), end)

    rows = pick(adjoin & (words.last == more.first))
    pair, merged = equal_pairs(
        take(keys(sentence, one.start.minimum(other.start), one.end.maximum(other.end), joined), rows),
        keys(options.sentence, options.start, options.end, options.target.words),
    )
    rows = take(rows, pair)
    # The merged option takes the place of those two.
    before, after = first[rows], second[rows]
    before.values[before.offsets[1:] - 1] = merged
    rules, sentence = (
        before.followed_by(after.ranges(after.offsets[:-1] + 1, after.offsets[1:])),
        take(sentence, rows),
    )
    if not len(rows):
        return _Found(sentence, options.target.scores.new_zeros(0), rules)
    return _Found(sentence, scorer.searched_total(_derivations(options, sentence, rules)), rules)


def _halves(
    bins: Bins, constraint: FreeConstraint, lengths: Tensor, backward: bool
) -> tuple[Lattice, _Halves | None]:
    """Search up to the middle, and give the paths that may be joined, without their future costs."""
    lattice, parts = bins.fill(lengths // 2 if backward else -(-lengths // 2)), []
    for covered, paths, hypotheses in bins.kept:
        has_half = 2 * covered >= take(lengths, paths.sentence)
        rows = pick((2 * covered <= take(lengths, paths.sentence)) if backward else has_half)
        paths = paths[rows]
        score, words = (
            paths.score - constraint.future(paths.sentence, paths.constraint),
            constraint.hash_of_beginning(paths.sentence, paths.constraint),
        )
        parts.append(_Halves(paths.sentence, take(hypotheses, rows), score, words, paths.states))
    return lattice, _Halves.concatenate(parts) if parts else None
