"""Syntactically annotated reordering (Xiong and Zhang 2015, section 3.4)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require_choice
from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import MergeFeature, StateFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.corpus.vocabulary import known_only
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.features.reordering.examples import EXTRACTORS, extract_block_pairs
from lmsmt.tables.align.links import AnnotatedBitext


@dataclass(frozen=True)
class SyntacticConfig(ClassifierConfig):
    """The classifier and its examples."""

    extractor: str = "combo"
    """How training examples are chosen, as in boundary_words.extractor."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("extractor", self.extractor, EXTRACTORS)


def annotate(trees: Trees, start: Tensor, end: Tensor) -> Tensor:
    """`(span, 3)`: each span's head word, its tag, and its category, plain or composite (Figure 3.7)."""
    node = trees.cover(start, end)
    head, label = take(trees.head, node).clamp(start, end - 1), take(trees.label, node)
    composite = torch.stack([trees.first_beside(node, start), label, trees.last_beside(node, end)], dim=1)
    category = torch.where(trees.is_constituent(start, end), label, hash_table_rows(composite))
    return torch.stack([take(trees.words, head), take(trees.tag, head), category], dim=1)


class _Annotations:
    """The results of `annotate` for every span of a batch, kept since each occurs in many merges."""

    def __init__(self, source: Source) -> None:
        self.source, self._table = source, source.trees.tabulate(annotate)

    def __call__(self, start: Tensor, split: Tensor, end: Tensor) -> Tensor:
        """`(merge, 9)`: the annotations of each merge's whole span, its left half and its right half."""
        spans = (start, end), (start, split), (split, end)
        return torch.cat([Trees.look_up(self._table, *span) for span in spans], dim=1)


def _examples(corpus: AnnotatedBitext, extractor: str, with_words: bool) -> Labelled:
    pairs, trees = extract_block_pairs(corpus, extractor), corpus.trees()
    left, right = pairs.left, pairs.right
    # Unlinked words between the halves of a tree's node go with the second.
    cuts = start, split, end = left.source_start, left.source_end, right.source_end
    keys = [annotate(trees, *span) for span in ((start, end), (start, split), (split, end))]
    if with_words:
        ends = [at for half in (left, right) for at in (half.target_start, half.target_end - 1)]
        keys += [_source_ends(trees, *cuts), take(corpus.target.values, torch.stack(ends, dim=1))]
    return Labelled(torch.cat(keys, dim=1), pairs.inverted)


def _source_ends(trees: Trees, start: Tensor, split: Tensor, end: Tensor) -> Tensor:
    return take(trees.words, torch.stack([start, split - 1, split, end - 1], dim=1))


@register("syntactic_reordering")
class SyntacticReordering(MergeFeature, ClassifierFeature):
    """The log probability of each merge's orientation, given the annotations of its halves and its whole."""

    Config = SyntacticConfig
    needs_parses = True

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        return _examples(corpus, self.config.extractor, with_words=False)

    def prepare(self, source: Source) -> _Annotations:
        return _Annotations(source)

    def score_merges(self, context: _Annotations, merges: Merges) -> Tensor:
        return self.log_probability(context(*merges.cuts(context.source)), merges.inverted)


@dataclass(frozen=True)
class Block(Record):
    """A hypothesis' span, in the words of the batch, and its outermost target words."""

    start: Tensor
    end: Tensor
    first: Tensor
    last: Tensor


@register("all_in_one_reordering")
class AllInOneReordering(StateFeature, ClassifierFeature):
    """One classifier over the templates of syntactic_reordering and the eight of boundary_words."""

    Config = SyntacticConfig
    needs_parses = True

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        return _examples(corpus, self.config.extractor, with_words=True)

    def prepare(self, source: Source) -> _Annotations:
        return _Annotations(source)

    def start_states(self, context: _Annotations, options: Options) -> tuple[Tensor, Block]:
        words = known_only(options.target.words, self.vocabularies.target)
        ends = take(words.values, words.offsets[:-1]), take(words.values, words.offsets[1:] - 1)
        return self.classifier.bias.new_zeros(len(options), 1), Block(*options.cuts(context.source), *ends)

    def join_states(
        self, context: _Annotations, first: Block, second: Block, inverted: Tensor
    ) -> tuple[Tensor, Block]:
        start, end = first.start.minimum(second.start), first.end.maximum(second.end)
        split = first.start.maximum(second.start)
        ends = torch.stack([first.first, first.last, second.first, second.last], dim=1)
        return self._score(context, (start, split, end), ends, inverted), Block(
            start, end, first.first, second.last
        )

    def signature(self, state: Block) -> list[Tensor]:
        return [state.first, state.last]

    def score_derivations(self, context: _Annotations, derivations: Derivations) -> Tensor:
        merges, words = derivations.merges, known_only(derivations.words, self.vocabularies.target).values
        start, seam, end = derivations.merge_targets.T
        ends = take(words, torch.stack([start, seam - 1, seam, end - 1], dim=1))
        values = self._score(context, merges.cuts(context.source), ends, merges.inverted)
        return values.new_zeros(len(derivations), 1).index_add_(0, derivations.merge_owner, values)

    def _score(
        self, context: _Annotations, cuts: tuple[Tensor, Tensor, Tensor], ends: Tensor, inverted: Tensor
    ) -> Tensor:
        """`(merge, 1)`: the log probability of the orientation of each merge with these source `cuts`.

        `ends: (merge, 4)` are the outermost target words of both halves, in target order.
        """
        ends = torch.where(inverted[:, None], ends.roll(2, 1), ends)
        keys = torch.cat([context(*cuts), _source_ends(context.source.trees, *cuts), ends], dim=1)
        return self.log_probability(keys, inverted)
