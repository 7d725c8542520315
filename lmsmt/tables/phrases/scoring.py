"""From occurrences to a scored phrase table, by grouping them twice on disk.

Grouping by the target phrase brings together all occurrences of a pair, and all pairs of that phrase.
Grouping the pairs by their source phrase then does the same for the other side, in the table's order.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain, islice

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.spilling.buckets import Buckets
from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.groups import count, distinct, first_rows, maximum
from lmsmt.base.tensors.hashing import mix
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences, Transcriber, find_occurrences
from lmsmt.tables.phrases.smoothing import SMOOTHINGS, Totals, counts_of_counts
from lmsmt.tables.phrases.table import MAX_PHRASE_LENGTH, PhraseTable, Translations

# The decoder reads only the first few translations of a phrase, before it knows their context.
_PROMISE_WEIGHTS = (0.5, 0.25, 1.0, 0.25)


@dataclass(frozen=True)
class PhraseConfig:
    """How the phrase table is built."""

    max_length: int = 7
    """The most words on either side of a phrase pair."""
    smoothing: str = "kneser_ney"
    """How the two phrase probabilities are smoothed: kneser_ney, good_turing or none."""

    def __post_init__(self) -> None:
        require(
            1 <= self.max_length <= MAX_PHRASE_LENGTH,
            f"max_length must lie between 1 and {MAX_PHRASE_LENGTH}.",
        )
        require_choice("smoothing", self.smoothing, SMOOTHINGS)


@dataclass(frozen=True)
class _Pairs(Record):
    """Distinct phrase pairs, each at one occurrence that has its most frequent inner alignment."""

    blocks: Blocks
    source: Tensor  # (pair,): the hash of the source phrase
    key: Tensor  # (pair,): that of the pair
    count: Tensor  # (pair,)
    target_totals: Totals


def build_phrase_table(
    corpus: AlignedBitext,
    config: PhraseConfig,
    occurrences: Iterable[Occurrences] | None = None,
    transcriber: Transcriber | None = None,
) -> PhraseTable:
    """Score the `occurrences`, or else every consistent phrase pair."""
    found = find_occurrences(corpus, config.max_length) if occurrences is None else occurrences
    pairs, seen = _distinct_pairs(found)
    with pairs.map(_Scorer(transcriber or Transcriber(corpus), config, seen), "Scoring phrases") as tables:
        return PhraseTable.join(table for table in tables if table is not None)


def _distinct_pairs(found: Iterable[Occurrences]) -> tuple[Buckets[_Pairs], Tensor]:
    """The pairs by their source phrase, and their `counts_of_counts`."""
    parts = (part for part in found if len(part))
    first = list(islice(parts, 1))
    require(bool(first), "The word alignment allows no phrase pair. Check that it has links.")
    seen = counts_of_counts(first[0].source[:0])

    def tallied(pairs: _Pairs) -> _Pairs:
        seen.add_(counts_of_counts(pairs.count))
        return pairs

    with Buckets(chain(first, parts), "target").map(_count, "Counting phrases") as counted:
        return Buckets(map(tallied, counted), "source"), seen


def _count(found: Occurrences) -> _Pairs:
    """The distinct pairs of `found`, which holds all occurrences of its target phrases."""
    keys = found.keys
    (first, pair), (variants, variant) = distinct(keys), distinct(mix(keys) + found.links)
    # (variant,): a pair with one inner alignment. Of a pair's most frequent variants, the earliest wins.
    owner, frequency = take(pair, variants), count(variant, len(variants))
    best = pick(frequency == take(maximum(owner, frequency, len(first), 0), owner))
    chosen = found[take(variants, take(best, first_rows(take(owner, best), len(first))))]
    counts = count(pair, len(first))
    return _Pairs(chosen.blocks, chosen.source, take(keys, first), counts, Totals.of(chosen.target, counts))


class _Scorer:
    """Makes a part of the table from all pairs of some source phrases, or None if it keeps none of them."""

    def __init__(self, transcriber: Transcriber, config: PhraseConfig, seen: Tensor) -> None:
        self._transcriber, self._smooth, self._seen = transcriber, SMOOTHINGS[config.smoothing], seen
        _ = transcriber.lexical_sums  # Made now, so that the workers share them.

    def __call__(self, pairs: _Pairs) -> PhraseTable | None:
        order = pairs.key.argsort()  # Ties then fall alike wherever the parts end.
        kept = take(order, pick(take(self._transcriber.is_kept(pairs.blocks, pairs.count), order)))
        return self._table(pairs[kept], Totals.of(pairs.source, pairs.count)[kept]) if len(kept) else None

    def _table(self, pairs: _Pairs, source_totals: Totals) -> PhraseTable:
        counts, lexical = pairs.count, self._transcriber.weigh(pairs.blocks)
        backward = self._smooth(counts, pairs.target_totals, source_totals, self._seen).log()
        forward = self._smooth(counts, source_totals, pairs.target_totals, self._seen).log()
        scores = torch.stack([backward, lexical[0], forward, lexical[1]], dim=1).float()
        source, target, links = self._transcriber.spell(pairs.blocks)
        return PhraseTable.build(source, Translations(target, links, scores, counts), promise_of(scores))


def promise_of(scores: Tensor) -> Tensor:
    """`(pair,)`: what orders the translations of a phrase, from `scores: (pair, 4)`."""
    return scores @ scores.new_tensor(_PROMISE_WEIGHTS)
