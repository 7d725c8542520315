"""Finding the phrase pairs of an aligned corpus, one occurrence at a time."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hashing import hash_rows, mix
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.lexical import lexical_prefix_sums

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
        """The occurrences of the `blocks` that have at most `max_length` words on each side."""
        blocks = blocks[pick(blocks.source_length.maximum(blocks.target_length) <= max_length)]
        return cls.spelt(Transcriber(corpus), blocks)

    @classmethod
    def spelt(cls, transcriber: "Transcriber", blocks: Blocks) -> "Occurrences":
        source, target, links = transcriber.spell(blocks)
        inner = links.sum(mix((links.values[:, 0] << 8) + links.values[:, 1]))
        return cls(blocks, hash_rows(source), hash_rows(target), inner)

    @property
    def keys(self) -> Tensor:
        """`(block,)`: a hash of the words of each phrase pair, equal to that of `pair_keys`."""
        return mix(self.source) + self.target


class InnerLinks:
    """Gives each block's links, counted from its corner. Links are sorted by source, so they form a range."""

    def __init__(self, corpus: AlignedBitext) -> None:
        parts = self._by_source_word(corpus)
        self._links = spool(parts) if corpus.links.values.is_cpu else Ragged.concatenate(list(parts))

    @staticmethod
    def _by_source_word(corpus: AlignedBitext) -> Iterator[Ragged]:
        """The links of each source word, chunk by chunk, as `(link, 2)` places in the whole text."""
        start = corpus.links.values.new_zeros(2)
        for chunk in corpus.in_chunks():
            ends, sizes = chunk.linked_words(), [len(chunk.source.values), len(chunk.target.values)]
            yield Ragged.from_lengths(torch.stack(ends, dim=1) + start, count(ends[0], sizes[0]))
            start = start + start.new_tensor(sizes)

    def __call__(self, blocks: Blocks) -> Ragged:
        before = self._links.offsets
        links = self._links.ranges(take(before, blocks.source_start), take(before, blocks.source_end))
        corners = torch.stack([blocks.source_start, blocks.target_start], dim=1)
        return links.with_values(links.values - take(corners, links.rows))


class Transcriber:
    """From the blocks of a corpus to what a table holds of them. Rules with gaps have one of their own."""

    def __init__(self, corpus: AlignedBitext) -> None:
        self._corpus, self._inner_links = corpus, InnerLinks(corpus)

    def spell(self, blocks: Blocks) -> tuple[Ragged, Ragged, Ragged]:
        """The source side, the target side and the links of each."""
        source = self._corpus.source.ranges(blocks.source_start, blocks.source_end)
        return (
            source,
            self._corpus.target.ranges(blocks.target_start, blocks.target_end),
            self._inner_links(blocks),
        )

    def weigh(self, blocks: Blocks) -> Tensor:
        """`(2, block)`: the logs of the lexical weights of the source side and of the target side."""
        source, target = self.lexical_sums
        return torch.stack(
            [
                take(source, blocks.source_end) - take(source, blocks.source_start),
                take(target, blocks.target_end) - take(target, blocks.target_start),
            ]
        )

    def is_kept(self, blocks: Blocks, counts: Tensor) -> Tensor:
        """`(block,)`: whether the table takes pairs that occur so often."""
        return counts > 0

    @cached_property
    def lexical_sums(self) -> tuple[Tensor, Tensor]:
        """The `lexical_prefix_sums` of the source and of the target."""
        return lexical_prefix_sums(self._corpus, 0), lexical_prefix_sums(self._corpus, 1)


def find_occurrences(
    corpus: AlignedBitext, max_length: int, shard: int = 0, shards: int = 1
) -> Iterator[Occurrences]:
    """Every consistent phrase pair, in parts. All `shards` in turn give the same parts as one."""
    for rows in shard_chunks(corpus, shard, shards):
        yield _extract(corpus, rows, max_length)


def shard_chunks(corpus: AlignedBitext, shard: int, shards: int, words: int | None = None) -> list[slice]:
    """The rows of one of `shards` parts of `corpus`, in chunks of about `words`, which bound memory."""
    chunks = list(corpus.source.chunks(words or _WORDS_PER_CHUNK))
    return chunks[len(chunks) * shard // shards : len(chunks) * (shard + 1) // shards]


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
    return in_whole_corpus(found, corpus, rows)


def in_whole_corpus(found: Occurrences, corpus: AlignedBitext, rows: slice) -> Occurrences:
    """What was found in `corpus[rows]`, with its positions counted from the start of `corpus`."""
    source, target, old = corpus.source.offsets[rows.start], corpus.target.offsets[rows.start], found.blocks
    blocks = replace(
        old,
        source_start=old.source_start + source,
        source_end=old.source_end + source,
        target_start=old.target_start + target,
        target_end=old.target_end + target,
    )
    return replace(found, blocks=blocks)
