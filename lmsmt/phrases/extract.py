"""From an aligned corpus to a scored phrase table."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.align.links import AlignedBitext
from lmsmt.io.errors import require, require_choice
from lmsmt.io.progress import progress
from lmsmt.phrases.lexical import lexical_prefix_sums
from lmsmt.phrases.smoothing import SMOOTHINGS
from lmsmt.phrases.table import MAX_PHRASE_LENGTH, PhraseTable, Translations
from lmsmt.tensors import Ragged, Record, pick, take
from lmsmt.tensors.groups import best_rows
from lmsmt.tensors.hashing import hash_rows, mix

_WORDS_PER_CHUNK = 50_000
# The decoder reads only the first few translations of a phrase, before it knows their context.
_PROMISE_WEIGHTS = (0.5, 0.25, 1.0, 0.25)


@dataclass(frozen=True)
class PhraseConfig:
    """How the phrase table is built."""

    max_length: int = 7
    """The most words on either side of a phrase pair."""
    smoothing: str = "kneser_ney"
    """Of the two phrase probabilities: kneser_ney, good_turing or none."""

    def __post_init__(self) -> None:
        require(
            1 <= self.max_length <= MAX_PHRASE_LENGTH,
            f"max_length must lie between 1 and {MAX_PHRASE_LENGTH}.",
        )
        require_choice("smoothing", self.smoothing, SMOOTHINGS)


@dataclass(frozen=True)
class _Occurrences(Record):
    """Extracted blocks, with hashes of their two phrases and of their inner links."""

    blocks: Blocks
    source: Tensor
    target: Tensor
    links: Tensor

    @property
    def keys(self) -> Tensor:
        """As `pair_keys` gives them."""
        return mix(self.source) + self.target


def build_phrase_table(
    corpus: AlignedBitext, config: PhraseConfig, given: Blocks | None = None
) -> PhraseTable:
    """Score every consistent phrase pair, or the `given` blocks, that is short enough."""
    if given is None:
        chunks = progress(list(corpus.source.chunks(_WORDS_PER_CHUNK)), "Phrases", "chunk")
        found = _Occurrences.concatenate([_extract(corpus, rows, config.max_length) for rows in chunks])
    else:
        found = _hashed(
            corpus, given[pick(given.source_length.maximum(given.target_length) <= config.max_length)]
        )
    require(len(found) > 0, "The word alignment allows no phrase pair. Check that it has links.")
    pairs, counts = _distinct_pairs(found)
    blocks = pairs.blocks

    source_ids, target_ids = (keys.unique(return_inverse=True)[1] for keys in (pairs.source, pairs.target))
    smooth = SMOOTHINGS[config.smoothing]
    source_ends, target_ends = corpus.linked_words()
    source_side, target_side = (corpus.source.values, source_ends), (corpus.target.values, target_ends)
    source_sums = lexical_prefix_sums(*source_side, *target_side)
    target_sums = lexical_prefix_sums(*target_side, *source_side)
    columns = [
        smooth(counts, target_ids, source_ids).log(),
        source_sums[blocks.source_end] - source_sums[blocks.source_start],
        smooth(counts, source_ids, target_ids).log(),
        target_sums[blocks.target_end] - target_sums[blocks.target_start],
    ]
    scores = torch.stack(columns, dim=1).float()
    targets = corpus.target.ranges(blocks.target_start, blocks.target_end)
    return PhraseTable.build(
        corpus.source.ranges(blocks.source_start, blocks.source_end),
        Translations(targets, _inner_links(corpus, blocks), scores, counts),
        promise=scores @ scores.new_tensor(_PROMISE_WEIGHTS),
    )


def pair_keys(source: Ragged, target: Ragged) -> Tensor:
    """`(pair,)`: a hash of the words of each phrase pair."""
    return mix(hash_rows(source)) + hash_rows(target)


def pair_occurrences(corpus: AlignedBitext, max_length: int) -> tuple[Tensor, Tensor]:
    """The sentence and the key of every occurrence of a phrase pair."""
    found = _extract(corpus, slice(0, len(corpus)), max_length)
    return take(corpus.source.rows, found.blocks.source_start), found.keys


def _extract(corpus: AlignedBitext, rows: slice, max_length: int) -> _Occurrences:
    chunk = corpus[rows]
    blocks = widen_targets(chunk, find_blocks(chunk, max_length), max_length)
    source, target = corpus.source.offsets[rows.start], corpus.target.offsets[rows.start]
    moved = map(torch.add, blocks.columns(), (source, source, target, target))
    return replace(_hashed(chunk, blocks), blocks=Blocks(*moved))


def _hashed(corpus: AlignedBitext, blocks: Blocks) -> _Occurrences:
    links = _inner_links(corpus, blocks)
    return _Occurrences(
        blocks,
        hash_rows(corpus.source.ranges(blocks.source_start, blocks.source_end)),
        hash_rows(corpus.target.ranges(blocks.target_start, blocks.target_end)),
        links.sum(mix((links.values[:, 0] << 8) + links.values[:, 1])),
    )


def _inner_links(corpus: AlignedBitext, blocks: Blocks) -> Ragged:
    """Each block's links, counted from its corner. Links are sorted by source, so they form a range."""
    source_ends, target_ends = corpus.linked_words()
    everywhere = corpus.links.with_values(torch.stack([source_ends, target_ends], dim=1))
    links = everywhere.ranges(
        *(torch.searchsorted(source_ends, at) for at in (blocks.source_start, blocks.source_end))
    )
    corners = torch.stack([blocks.source_start, blocks.target_start], dim=1)
    return links.with_values(links.values - take(corners, links.rows))


def _distinct_pairs(found: _Occurrences) -> tuple[_Occurrences, Tensor]:
    """One occurrence of each pair, with its most frequent inner alignment, and the pair's count."""
    keys = found.keys
    _, pair, counts = keys.unique(return_inverse=True, return_counts=True)
    _, variant, variant_counts = (mix(keys) + found.links).unique(return_inverse=True, return_counts=True)
    return found[best_rows(pair, take(variant_counts, variant).float(), len(counts))], counts
