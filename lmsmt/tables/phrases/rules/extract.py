"""Finding the rules of an aligned corpus. A filter on shapes and a labeller tell the grammars apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import cast

import torch
from torch import Tensor

from lmsmt.base.tensors import expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.base.tensors.hashing import append
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.blocks import Blocks, find_blocks, widen_targets
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.extract import Occurrences, in_whole_corpus, shard_chunks
from lmsmt.tables.phrases.rules.config import RuleConfig
from lmsmt.tables.phrases.rules.labels import LabelledBitext, Labeller
from lmsmt.tables.phrases.rules.outlines import Outlines, RuleTranscriber
from lmsmt.tables.phrases.stand_ins import SameStandIns

_WORDS_PER_CHUNK = 10_000

Cuts = tuple[Tensor, ...]
"""Rows of a list of blocks: those of the gaps in source order, and then that of the whole."""


@dataclass(frozen=True)
class RuleFinder:
    """The rules of `corpus`, with its phrase pairs of up to `max_length` words as the rules without gaps."""

    corpus: LabelledBitext
    config: RuleConfig
    max_length: int
    labeller: Labeller
    stand_ins: Vocabularies | None = None  # They are given if the text has protected spans.
    reach: Tensor | None = None  # (source word,): as `mean_reach` gives it, if there are parses

    def part(self, rows: Tensor | slice) -> "RuleFinder":
        """A finder for only these `rows` of the corpus."""
        return replace(self, corpus=self.corpus[rows])

    def occurrences(self, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        """Every occurrence of a rule, in parts. All `shards` in turn give the same parts as one."""
        for rows in shard_chunks(self.corpus, shard, shards, _WORDS_PER_CHUNK):
            part = self.part(rows)
            found = Occurrences.spelt(RuleTranscriber(part.corpus), part.outlines())
            yield in_whole_corpus(found, self.corpus, rows)

    def counted(self, shard: int = 0, shards: int = 1) -> Iterator[Occurrences]:
        """The occurrences that count: a rule once for each place of its words, however wide its gaps are.

        A gap at the edge of a rule can be cut in many ways, so one sentence would else make a rule frequent.
        """
        for found in self.occurrences(shard, shards):
            outlines = cast(Outlines, found.blocks)
            left, _ = outlines.gaps
            first_word = torch.where(
                left.source_start == outlines.source_start, left.source_end, outlines.source_start
            )
            firsts, _ = distinct(append(found.keys, first_word))
            yield found[pick((outlines.packed_gaps == 0).index_fill_(0, firsts, True))]

    def outlines(self) -> Outlines:
        """Where all rules of a small corpus stand."""
        phrases = self.phrase_blocks()
        found = [Outlines.of(phrases, [], [self.labeller(self.corpus, phrases)])]
        blocks = self.tight_blocks()
        labels = self.labeller(self.corpus, blocks)
        for cuts in self.cuts(blocks):
            *gaps, whole = (blocks[rows] for rows in cuts)
            found.append(Outlines.of(whole, gaps, [take(labels, rows) for rows in cuts]))
        return Outlines.concatenate(found)

    def phrase_blocks(self) -> Blocks:
        """The blocks of the rules without gaps."""
        blocks = find_blocks(self.corpus, self.max_length)
        return self._keeping_stand_ins(widen_targets(self.corpus, blocks, self.max_length))

    def tight_blocks(self) -> Blocks:
        """The blocks that gaps are cut from, and that become gaps, sorted by their start.

        Their outer words have links.
        """
        blocks, before = self._keeping_stand_ins(find_blocks(self.corpus, self.config.span)), self._links()
        is_linked = before.diff() > 0
        is_kept = take(is_linked, blocks.source_start) & take(is_linked, blocks.source_end - 1)
        if self.config.shape == "constituents":
            is_kept &= self.corpus.has_labels(blocks)
        blocks = blocks[pick(is_kept)]
        return blocks[blocks.source_start.argsort(stable=True)]

    def cuts(self, blocks: Blocks) -> list[Cuts]:
        """The rules with one gap, and those with two, that `tight_blocks` give."""
        start, end, length = blocks.source_start, blocks.source_end, blocks.source_length

        def inside(whole: Tensor, low: Tensor) -> tuple[Tensor, Tensor]:
            """For each row, the blocks that start from `low` on and lie within the block `whole`."""
            first, high = torch.searchsorted(start, low), take(end, whole)
            row, step = expand((torch.searchsorted(start, high) - first).clamp_(min=0))
            gap = take(first, row) + step
            fits = pick((take(end, gap) <= take(high, row)) & (gap != take(whole, row)))
            return take(row, fits), take(gap, fits)

        whole, left = inside(torch.arange(len(blocks), device=start.device), start)
        found: list[Cuts] = [(left, whole)]
        if self.config.gaps == 2:
            has_room = pick(take(start, left) - take(start, whole) + 3 <= self.config.symbols)
            whole, left = take(whole, has_room), take(left, has_room)
            row, right = inside(whole, take(end, left) + 1)  # A word must stand between the two.
            found.append((take(left, row), right, take(whole, row)))

        before = self._links()
        links = take(before, end) - take(before, start)

        def permitted(cuts: Cuts) -> Cuts:
            *gaps, whole = cuts
            symbols = take(length, whole) - sum(take(length, gap) - 1 for gap in gaps)
            has_link = take(links, whole) > sum(take(links, gap) for gap in gaps)
            rows = pick(
                (symbols <= self.config.symbols) & has_link & _SHAPES[self.config.shape](blocks, cuts)
            )
            return tuple(take(each, rows) for each in cuts)

        return list(map(permitted, found))

    def _links(self) -> Tensor:
        """`(source word + 1,)`: how many links precede each."""
        return prefix_sums(count(self.corpus.linked_words()[0], len(self.corpus.source.values)))

    def _keeping_stand_ins(self, blocks: Blocks) -> Blocks:
        pairs: AlignedBitext = self.corpus
        return blocks[pick(SameStandIns(pairs, self.stand_ins).agree(blocks))] if self.stand_ins else blocks


def _ends_with_gaps(blocks: Blocks, cuts: Cuts) -> Tensor:
    """The target-normalised form (Watanabe, Tsukada and Isozaki 2006): the gaps fill the end of the
    target."""
    *gaps, whole = (blocks[rows] for rows in cuts)
    first = torch.stack([gap.target_start for gap in gaps]).amin(0)
    return whole.target_end - first == sum(gap.target_length for gap in gaps)


_SHAPES: dict[str, Callable[[Blocks, Cuts], Tensor | bool]] = {
    "any": lambda blocks, cuts: True,
    "constituents": lambda blocks, cuts: True,  # `tight_blocks` has seen to it.
    "normal": _ends_with_gaps,
}
