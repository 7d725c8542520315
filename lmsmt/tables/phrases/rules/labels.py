"""The labels of spans and of blocks, from parses (Zollmann and Venugopal 2006)."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.lookup import values_of
from lmsmt.corpus.syntax.parse import UNLABELLED, Parse
from lmsmt.corpus.vocabulary import UNKNOWN
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.align.links import AlignedBitext


def labelled_spans(parse: Parse, combine: bool) -> Iterator[tuple[int, int, str]]:
    """The start, the end and the label of spans. Of the labels of one span, the first is the best.

    `A+B` is two neighbours, `A/B` is an A that lacks a B at its end, and `A\\B` one that lacks a B at its
    start.
    """
    highest = {(node.start, node.end): node.label for node in reversed(parse.nodes)}
    yield from ((start, end, label) for (start, end), label in highest.items())
    if not combine:
        return
    starting, ending = defaultdict(list), defaultdict(list)
    for (start, end), label in highest.items():
        starting[start].append((end, label))
        ending[end].append((start, label))
    for (start, end), label in highest.items():
        yield from ((start, high, f"{label}+{other}") for high, other in starting[end])
    for (start, end), label in highest.items():
        yield from ((start, low, f"{label}/{other}") for low, other in ending[end] if low > start)
    for (start, end), label in highest.items():
        yield from ((high, end, f"{label}\\{other}") for high, other in starting[start] if high < end)


def with_head_tags(parse: Parse) -> Parse:
    """`parse`, in which each constituent has its head word's tag as its label, as in a dependency tree."""
    tags = {node.head: node.label for node in parse.nodes}  # A word's own node is the last with that head.
    return replace(parse, nodes=tuple(node._replace(label=tags[node.head]) for node in parse.nodes))


def label_spans(parses: Sequence[Parse], longest: int, combine: bool) -> tuple[Tensor, list[str]]:
    """`(word, length - 1)`: the label of each span by its first word, and the names of those. 0 is none."""
    table = np.zeros((sum(len(parse.words) for parse in parses), longest), dtype=np.int32)
    numbers: dict[str, int] = defaultdict(count(1).__next__, {UNLABELLED: 0})
    base = 0
    for parse in parses:
        for start, end, label in reversed(list(labelled_spans(parse, combine))):
            if end - start <= longest:
                table[base + start, end - start - 1] = numbers[label]
        base += len(parse.words)
    return torch.from_numpy(table), list(numbers)


@dataclass(frozen=True)
class LabelledBitext(AlignedBitext):
    """The values of both new fields are as `label_spans` gives them. An unlabelled side has no columns."""

    source_labels: Ragged
    target_labels: Ragged

    @classmethod
    def of(
        cls, pairs: AlignedBitext, source: Tensor | None = None, target: Tensor | None = None
    ) -> "LabelledBitext":
        labels = (
            text.with_values(text.values.new_zeros(len(text.values), 0) if table is None else table)
            for text, table in ((pairs.source, source), (pairs.target, target))
        )
        return cls(pairs.source, pairs.target, pairs.links, *labels)

    def label_pairs(self, blocks: Blocks) -> Tensor:
        """`(block,)`: the labels of both sides as one integer, with the source's in the upper half."""
        source = _label_of(self.source_labels.values, blocks.source_start, blocks.source_length)
        return (source << 32) + _label_of(
            self.target_labels.values, blocks.target_start, blocks.target_length
        )

    def has_labels(self, blocks: Blocks) -> Tensor:
        """`(block,)`: whether each labelled side has a label for it."""
        pairs = self.label_pairs(blocks)
        lacks = (pairs >> 32 == 0, pairs & 0xFFFFFFFF == 0)
        tables = self.source_labels.values, self.target_labels.values
        return ~torch.stack(
            [each & (table.shape[1] > 0) for each, table in zip(lacks, tables, strict=True)]
        ).any(0)


def _label_of(table: Tensor, start: Tensor, length: Tensor) -> Tensor:
    longest = table.shape[1]
    if not longest:
        return torch.zeros_like(start)
    return take(table.flatten(), start * longest + length.clamp(max=longest) - 1).long() * (length <= longest)


@dataclass(frozen=True)
class Labeller:
    """Gives blocks the labels of a grammar. The label 0 is also that of all that a BTG merge builds."""

    pairs: Tensor  # (pair,): sorted values of `label_pairs`
    labels: Tensor  # (pair,)

    @classmethod
    def without_labels(cls) -> "Labeller":
        return cls(*torch.zeros(2, 1, dtype=torch.int64, device="cpu"))

    def __call__(self, corpus: LabelledBitext, blocks: Blocks) -> Tensor:
        """`(block,)`: the label of each block."""
        return values_of(self.pairs, self.labels, corpus.label_pairs(blocks))


def mean_reach(pairs: AlignedBitext, parses: Sequence[Parse], of_source: bool, words: int) -> Tensor:
    """`(source word,)`: the mean share of its sentence that each heads, itself or through a word that it is
    linked to.

    The unknown word gets the mean of those that occur once.
    """
    shares = []
    for parse in parses:
        sizes = {node.head: node.end - node.start for node in reversed(parse.nodes)}
        shares += [sizes.get(at, 1) / len(parse.words) for at in range(len(parse.words))]
    reach, text = torch.tensor(shares, device="cpu"), pairs.source.values.long()
    if not of_source:
        source, target = pairs.linked_words()
        reach = maximum(source, take(reach, target), len(text), 0)
    counts = text.bincount(minlength=words)
    means = text.bincount(reach, minlength=words).float() / counts.clamp(min=1)
    means[UNKNOWN] = means[counts == 1].mean().nan_to_num()
    return means
