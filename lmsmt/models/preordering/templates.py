"""The features of a node (section 5.2), as hashed weights for each of its three labels."""

from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import BASE, append, hash_spans, mix, unsigned
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.models.preordering.parser import TERMINAL, Nodes
from lmsmt.tables.align.blocks import find_blocks
from lmsmt.tables.align.links import AlignedBitext

LONGEST_PHRASE = 8


def phrase_counts(pairs: AlignedBitext) -> HashTable:
    """For each source phrase that is seen twice: how often it is, above how often it is translated as one."""
    keys, is_block = (table.values for table in _phrases(pairs.source, pairs))
    distinct, rows, seen = keys.unique(return_inverse=True, return_counts=True)
    counts = (seen << 32).index_add_(0, rows, is_block.long())
    return HashTable.build(take(distinct, pick(seen > 1)), take(counts, pick(seen > 1)))


def _phrases(text: Ragged, pairs: AlignedBitext | None) -> tuple[Ragged, Ragged]:
    """The hashes of the phrases of `text`, and whether `pairs` translates each as one block.

    Both have a row for each first word, and a place for each length.
    """
    table = Ragged.from_lengths(text.values, text.remaining.clamp(max=LONGEST_PHRASE))
    keys = text.values.new_zeros(int(table.offsets[-1]))
    for step, (starts, hashes) in enumerate(hash_spans(text, LONGEST_PHRASE)):
        keys.index_copy_(0, take(table.offsets, starts) + step, unsigned(hashes))
    is_block = torch.zeros_like(keys, dtype=torch.bool)
    if pairs is not None:
        blocks = find_blocks(pairs)
        blocks = blocks[pick(blocks.source_length <= LONGEST_PHRASE)]
        is_block.index_fill_(0, take(table.offsets, blocks.source_start) + blocks.source_length - 1, True)
    return table.with_values(keys), table.with_values(is_block)


@dataclass(frozen=True)
class Sentences:
    """A batch, with what its words and spans add to the score of a node. Scores are `(..., label)`."""

    text: Ragged
    layers: list[Tensor]  # Each is (word,): words, classes and any tags.
    starts: Tensor  # For the first word of a node,
    ends: Tensor  # for its last,
    splits: Tensor  # and for the word after its split.
    phrases: Ragged  # As `_phrases` lays them out.
    trees: Trees | None


class NodeScorer(nn.Module):
    """A linear model of nodes, over hashed features."""

    classes: Tensor  # (word,)

    def __init__(self, slots: int, vocabulary_size: int) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.zeros(slots, 3))
        self.register_buffer("classes", torch.zeros(vocabulary_size, dtype=torch.int64))
        self.phrases = HashTable.empty(torch.int64)

    def prepare(self, text: Ragged, trees: Trees | None, own: AlignedBitext | None = None) -> Sentences:
        """Score the words and phrases of a batch.

        If `phrases` counted these very pairs, give them as `own`, so that they do not count themselves.
        """
        layers = [text.values, take(self.classes, text.values), *([trees.tag] if trees else [])]
        starts, ends, splits = [], [], []
        for layer in layers:
            before = text.with_values(layer).beside(-1, -BEGIN, -END)
            starts += [layer, before]
            ends += [layer, text.with_values(layer).beside(1, -BEGIN, -END)]
            splits += [before, layer, append(mix(before), layer)]

        keys, is_block = _phrases(text, own)
        counts = self.phrases(keys.values)
        seen, whole = (counts >> 32) - int(own is not None), (counts & 0xFFFFFFFF) - is_block.values.long()
        seen, whole = ((each.clamp(min=0) * (seen > 1) + 1).log2().long() for each in (seen, whole))
        length = keys.positions
        table = [append(length, whole > 0), append(length, seen), append(length, whole), append(seen, whole)]
        scores = (self._sum(group, each) for group, each in enumerate((starts, ends, splits, table)))
        return Sentences(
            text, layers, next(scores), next(scores), next(scores), keys.with_values(next(scores)), trees
        )

    def forward(self, batch: Sentences, nodes: Nodes) -> Tensor:
        """`(node,)`: the score of each node."""
        start, split, end, label = nodes.columns()
        last, is_split = end - 1, label != TERMINAL
        keys = [append(mix(take(layer, start)), take(layer, last)) for layer in batch.layers]
        keys.append((split - start - (end - split)).sign() * is_split)
        if batch.trees:
            spans = (start, end), (start, split.maximum(start + 1)), (split, end)
            whole, left, right = (_label(batch.trees, *span) for span in spans)
            keys += [whole, left * is_split, right * is_split, append(append(whole, left), right) * is_split]

        def own(scores: Tensor, rows: Tensor) -> Tensor:
            return take(scores.view(-1), 3 * rows + label)

        phrase = take(batch.phrases.offsets, start) + (last - start).clamp(max=LONGEST_PHRASE - 1)
        scores = own(batch.starts, start) + own(batch.ends, last) + own(batch.splits, split) * is_split
        scores = scores + own(batch.phrases.values, phrase) * (last - start < LONGEST_PHRASE)
        return scores + take(self.weights.view(-1), 3 * self._slots(4, keys) + label[:, None]).sum(1)

    def _sum(self, group: int, keys: list[Tensor]) -> Tensor:
        return take(self.weights, self._slots(group, keys)).sum(1)

    def _slots(self, group: int, keys: list[Tensor]) -> Tensor:
        """`(row, template)`: the rows of `weights` that the `keys` of a group of templates hash to."""
        templates = 100 * group + torch.arange(len(keys), device=self.classes.device)
        return mix(templates.add(torch.stack(keys, dim=1), alpha=BASE)) % len(self.weights)


def _label(trees: Trees, start: Tensor, end: Tensor) -> Tensor:
    return take(trees.label, trees.cover(start, end)) * trees.is_constituent(start, end)
