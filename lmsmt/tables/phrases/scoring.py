"""From occurrences to a scored phrase table, by two sorts on disk.

Sorting by the target phrase brings together all occurrences of a pair, and all pairs of that phrase. Sorting
the pairs by their source phrase then does the same for the other side, and leaves them in the table's order.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.sorting import sorted_groups
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.groups import best_rows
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
    scorer = _Scorer(transcriber or Transcriber(corpus), config)
    pairs = map(scorer.count, progress(sorted_groups(found, "target"), "Counting phrases", "part"))
    return PhraseTable.join(scorer.score(progress(sorted_groups(pairs, "source"), "Scoring phrases", "part")))


class _Scorer:
    """The work after each sort."""

    def __init__(self, transcriber: Transcriber, config: PhraseConfig) -> None:
        self._transcriber, self._smooth = transcriber, SMOOTHINGS[config.smoothing]
        self._seen = counts_of_counts(torch.zeros(0, dtype=torch.int64, device="cpu"))

    def count(self, found: Occurrences) -> _Pairs:
        """`found` holds all occurrences of its target phrases."""
        keys = found.keys
        distinct, pair, counts = keys.unique(return_inverse=True, return_counts=True)
        _, variant, variant_counts = (mix(keys) + found.links).unique(return_inverse=True, return_counts=True)
        chosen = found[best_rows(pair, take(variant_counts, variant).float(), len(counts))]
        self._seen += counts_of_counts(counts)
        return _Pairs(chosen.blocks, chosen.source, distinct, counts, Totals.of(chosen.target, counts))

    def score(self, parts: Iterable[_Pairs]) -> Iterator[PhraseTable]:
        """Each of `parts` holds all pairs of its source phrases, and comes after the last `count`."""
        for pairs in parts:
            pairs = pairs[pairs.key.argsort()]  # Ties then fall alike wherever the parts end.
            if len(kept := pick(self._transcriber.is_kept(pairs.blocks, pairs.count))):
                yield self._table(pairs[kept], Totals.of(pairs.source, pairs.count)[kept])
        require(bool(self._seen.any()), "The word alignment allows no phrase pair. Check that it has links.")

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
