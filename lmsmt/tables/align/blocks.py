"""Blocks: a source span and a target span with links between them and none leading out."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.base.tensors.scans import running_max
from lmsmt.tables.align.links import AlignedBitext


@dataclass(frozen=True)
class Blocks(Record):
    """Each field is `(block,)`. Spans are half-open ranges of `source.values` and `target.values`."""

    source_start: Tensor
    source_end: Tensor
    target_start: Tensor
    target_end: Tensor

    @property
    def source_length(self) -> Tensor:
        return self.source_end - self.source_start

    @property
    def target_length(self) -> Tensor:
        return self.target_end - self.target_start


def find_blocks(corpus: AlignedBitext, max_length: int | None = None) -> Blocks:
    """Every block whose target span starts and ends with a linked word, by growing source length."""
    first_target, last_target, before_source, before_target = _reach_of_links(corpus)
    return consistent_spans(
        torch.stack([first_target, last_target, corpus.source.remaining]),
        before_source,
        before_target,
        max_length or len(corpus.source.values) + len(corpus.target.values),
    )


def block_table(corpus: AlignedBitext) -> Tensor:
    """`(sentence, first word, last word)`: flags of the source spans of `find_blocks`. It never waits."""
    source = corpus.source
    first_target, last_target, before_source, before_target = _reach_of_links(corpus)
    positions, beyond = torch.arange(source.longest, device=source.values.device), len(corpus.target.values)
    is_span = (positions[:, None] <= positions) & (positions < source.lengths[:, None, None])

    def by_last_word(values: Tensor) -> Tensor:
        return source.with_values(values).padded()[:, None, :]

    # The target words that the links of each span reach. That target span must hold no other links.
    low = by_last_word(first_target).where(is_span, beyond).cummin(2).values
    high = by_last_word(last_target).where(is_span, -1).cummax(2).values
    leaving = (by_last_word(before_source.diff()) * is_span).cumsum(2)
    arriving = take(before_target, high + 1) - take(before_target, low)
    return is_span & (leaving > 0) & (leaving == arriving)


def _reach_of_links(corpus: AlignedBitext) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Each `(source word,)`'s first and last target, and the links before each word of either side."""
    source_ends, target_ends = corpus.linked_words()
    source_size, target_size = len(corpus.source.values), len(corpus.target.values)
    return (
        -maximum(source_ends, -target_ends, source_size, -target_size),
        maximum(source_ends, target_ends, source_size, -1),
        prefix_sums(count(source_ends, source_size)),
        prefix_sums(count(target_ends, target_size)),
    )


@has_kernel("lmsmt.tables.align.compiled")
def consistent_spans(words: Tensor, before_source: Tensor, before_target: Tensor, limit: int) -> Blocks:
    """The blocks of at most `limit` words a side, by growing source length.

    `words: (3, source word)` has the first and the last target of each word's links, and how many words its
    sentence has from it on. The other two are `(word + 1,)`, and count the links before each word of a side.
    """
    first_target, last_target, remaining = words
    start = torch.arange(len(remaining), device=words.device)
    low, high = first_target, last_target
    found = []
    for length in range(1, min(limit, int(remaining.max()) if len(start) else 1) + 1):
        fits = pick(take(remaining, start) >= length)
        start = take(start, fits)
        low = torch.minimum(take(low, fits), take(first_target, start + length - 1))
        high = torch.maximum(take(high, fits), take(last_target, start + length - 1))
        # The target span holds all links of the source span. It must hold no others.
        leaving = take(before_source, start + length) - take(before_source, start)
        arriving = take(before_target, high + 1) - take(before_target, low)
        consistent = (leaving > 0) & (leaving == arriving) & (high - low < limit)
        found.append(Blocks(start, start + length, low, high + 1)[pick(consistent)])
    return Blocks.concatenate(found)


def widen_targets(corpus: AlignedBitext, blocks: Blocks, max_length: int | None = None) -> Blocks:
    """Each block, and every way of adding unlinked target words at its two ends."""
    linked = count(corpus.linked_words()[1], len(corpus.target.values)) > 0
    flags = corpus.target.with_values(linked)
    free_before = _unlinked_before(flags)
    free_after = flags.with_values(_unlinked_before(flags.reversed())).reversed().values

    def choices(blocks: Blocks, free: Tensor) -> tuple[Blocks, Tensor]:
        allowed = free if max_length is None else torch.minimum(free, max_length - blocks.target_length)
        rows, added = expand(allowed + 1)
        return blocks[rows], added

    blocks, added = choices(blocks, take(free_before, blocks.target_start))
    blocks = replace(blocks, target_start=blocks.target_start - added)
    blocks, added = choices(blocks, take(free_after, blocks.target_end - 1))
    return replace(blocks, target_end=blocks.target_end + added)


def _unlinked_before(linked: Ragged) -> Tensor:
    """`(word,)`: how many unlinked words of its sentence stand directly before each word."""
    index = torch.arange(len(linked.values), device=linked.values.device)
    run_starts = (linked.positions == 0) | linked.values.roll(1)
    return index - running_max(index * run_starts)
