"""Finding the phrase pairs of an aligned corpus, one occurrence at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.align.links import AlignedBitext
from lmsmt.tensors import Ragged, Record, pick, prefix_sums, take
from lmsmt.tensors.groups import count
from lmsmt.tensors.hashing import hash_rows, mix

_WORDS_PER_CHUNK = 50_000


@dataclass(frozen=True)
class Occurrences(Record):
    """Extracted blocks, with `(block,)` hashes of their two phrases and of their inner links."""

    blocks: Blocks
    source: Tensor
    target: Tensor
    links: Tensor

    @classmethod
    def of(cls, corpus: AlignedBitext, blocks: Blocks, max_length: int) -> "Occurrences":
        """Those of `blocks` that are short enough."""
        blocks = blocks[pick(blocks.source_length.maximum(blocks.target_length) <= max_length)]
        links = InnerLinks(corpus)(blocks)
        return cls(
            blocks,
            hash_rows(corpus.source.ranges(blocks.source_start, blocks.source_end)),
            hash_rows(corpus.target.ranges(blocks.target_start, blocks.target_end)),
            links.sum(mix((links.values[:, 0] << 8) + links.values[:, 1])),
        )

    @property
    def keys(self) -> Tensor:
        """As `pair_keys` gives them."""
        return mix(self.source) + self.target


class InnerLinks:
    """Gives each block's links, counted from its corner. Links are sorted by source, so they form a range."""

    def __init__(self, corpus: AlignedBitext) -> None:
        source_ends, target_ends = corpus.linked_words()
        self._links = corpus.links.with_values(torch.stack([source_ends, target_ends], dim=1))
        self._before = prefix_sums(count(source_ends, len(corpus.source.values)))

    def __call__(self, blocks: Blocks) -> Ragged:
        links = self._links.ranges(
            take(self._before, blocks.source_start), take(self._before, blocks.source_end)
        )
        corners = torch.stack([blocks.source_start, blocks.target_start], dim=1)
        return links.with_values(links.values - take(corners, links.rows))


def find_occurrences(
    corpus: AlignedBitext, max_length: int, shard: int = 0, shards: int = 1
) -> Iterator[Occurrences]:
    """Every consistent phrase pair, in parts. All `shards` in turn give the same parts as one."""
    chunks = list(corpus.source.chunks(_WORDS_PER_CHUNK))
    for rows in chunks[len(chunks) * shard // shards : len(chunks) * (shard + 1) // shards]:
        yield _extract(corpus, rows, max_length)


def pair_keys(source: Ragged, target: Ragged) -> Tensor:
    """`(pair,)`: a hash of the words of each phrase pair."""
    return mix(hash_rows(source)) + hash_rows(target)


def pair_occurrences(corpus: AlignedBitext, max_length: int) -> tuple[Tensor, Tensor]:
    """The sentence and the key of every occurrence of a phrase pair."""
    found = _extract(corpus, slice(0, len(corpus)), max_length)
    return take(corpus.source.rows, found.blocks.source_start), found.keys


def _extract(corpus: AlignedBitext, rows: slice, max_length: int) -> Occurrences:
    chunk = corpus[rows]
    found = Occurrences.of(
        chunk, widen_targets(chunk, find_blocks(chunk, max_length), max_length), max_length
    )
    source, target = corpus.source.offsets[rows.start], corpus.target.offsets[rows.start]
    return replace(
        found, blocks=Blocks(*map(torch.add, found.blocks.columns(), (source, source, target, target)))
    )
