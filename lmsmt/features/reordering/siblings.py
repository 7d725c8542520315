"""Sibling reordering: in which order are two children of a node of the source tree translated?"""

from dataclasses import dataclass, field, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.features.reordering.word_pairs import PairSums, target_places
from lmsmt.tables.align.links import AnnotatedBitext
from lmsmt.training.config import TrainingConfig, table_training


@dataclass(frozen=True)
class SiblingConfig(ClassifierConfig):
    """The classifier, and its training. Its many templates need a strong prior."""

    training: TrainingConfig = field(
        default_factory=lambda: replace(table_training(l2=25.0, batch_size=8192), epochs=3, schedule="linear")
    )


@dataclass(frozen=True)
class WordPairs(Record):
    """Pairs of words of one sentence, each with the two siblings in the tree that hold them.

    `left` and `right` are children of the lowest node over both words.
    """

    first: Tensor  # (pair,)
    second: Tensor
    left: Tensor
    right: Tensor

    @staticmethod
    def of(trees: Trees, sentences: Ragged) -> "WordPairs":
        first, step = expand(sentences.remaining - 1)
        second = first + step + 1
        node = trees.cover(first, second + 1)
        return WordPairs(first, second, trees.child_at(node, first), trees.child_at(node, second))

    def are_heads(self, trees: Trees) -> Tensor:
        """`(pair,)`: whether both words head their siblings, as one pair of every two siblings does."""
        return (take(trees.head, self.left) == self.first) & (take(trees.head, self.right) == self.second)


@register("sibling_reordering")
class SiblingReordering(MergeFeature, ClassifierFeature):
    """The log probability of the order of each two siblings' head words, and minus the expected number of
    word pairs in the wrong order. Both are sums over the pairs that a merge puts in order."""

    Config = SiblingConfig
    needs_parses = True
    initial_weights = (0.05, 0.02)

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        """One example for every two siblings, labelled with whether their translations change places.

        A constituent stands at the mean place of its linked words. Without any, it gives no example.
        """
        trees, places = corpus.trees(), target_places(corpus).double()
        # (node,): the mean target place, from running sums over the words. It is NaN without links.
        totals, linked = prefix_sums(places.nan_to_num()), prefix_sums((~places.isnan()).long())
        centres = (take(totals, trees.end) - take(totals, trees.start)) / (
            take(linked, trees.end) - take(linked, trees.start)
        )
        pairs = WordPairs.of(trees, corpus.source)
        shift = take(centres, pairs.right) - take(centres, pairs.left)
        rows = pick(pairs.are_heads(trees) & (shift.abs() > 1e-6))
        return Labelled(_keys(trees, pairs[rows]), take(shift, rows) < 0)

    def prepare(self, source: Source) -> PairSums:
        trees, words = source.trees, source.words
        pairs = WordPairs.of(trees, words)
        # All pairs of words under the same two siblings share one classification.
        firsts, siblings = distinct((pairs.left << 32) + pairs.right)
        scores = take(self(_keys(trees, pairs[firsts])), siblings)  # (pair, orientation)
        # (sentence, orientation, word, later word, value)
        longest = int(words.lengths.max())
        values = scores.new_zeros(len(words), 2, longest, longest, 2)
        first, second = take(words.positions, pairs.first), take(words.positions, pairs.second)
        values[take(words.rows, pairs.first), :, first, second] = torch.stack(
            [scores * pairs.are_heads(trees)[:, None], scores.expm1()], dim=2
        )
        return PairSums(values)

    def score_merges(self, context: PairSums, merges: Merges) -> Tensor:
        return context(merges)


def _keys(trees: Trees, pairs: WordPairs) -> Tensor:
    """`(pair, template)`: what is known of the two siblings, always with their labels and the head's side."""
    node = take(trees.parent, pairs.left)
    head = take(trees.head, node)
    bounds = [take(each, child) for child in (pairs.left, pairs.right) for each in (trees.start, trees.end)]
    side = (head >= torch.stack(bounds)).sum(0)  # From 0, left of both, to 4.
    left, right = (_describe(trees, child) for child in (pairs.left, pairs.right))
    label, above = take(trees.label, node), take(trees.label, take(trees.parent, node))
    between = (bounds[2] - bounds[1]).clamp(max=3)
    around = [
        label,
        above,
        take(trees.rule, node),
        take(trees.words, head),
        take(trees.tag, head),
        take(trees.words, take(trees.start, node)),
        take(trees.words, bounds[2] - 1),
        between,
    ]
    labels = hash_table_rows(torch.stack([side, left[0], right[0]], dim=1))
    templates = [
        *([labels, each] for each in (*left[1:], *right[1:], *around)),
        *([side, each] for each in (*left, *right)),
        *([side, one, other] for one, other in zip(left, right, strict=True)),
        [labels, label, above, left[1], right[1]],
    ]
    return torch.stack([hash_table_rows(torch.stack(each, dim=1)) for each in templates], dim=1)


def _describe(trees: Trees, node: Tensor) -> list[Tensor]:
    """Six `(node,)` tensors that describe each `node` to the classifier.

    They are its label, the tag and the word of its head and of its beginning, and its size in powers of two.
    """
    head, start = take(trees.head, node), take(trees.start, node)
    size = (take(trees.end, node) - start).float().log2().ceil().long()
    ends = [take(column, word) for word in (head, start) for column in (trees.tag, trees.words)]
    return [take(trees.label, node), *ends, size]
