"""Choosing among the translations of a phrase by its place in the source tree."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import order_best_first
from lmsmt.base.tensors.hashing import append, hash_rows
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.corpus.vocabulary import BEGIN, END, known_only
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.features.reordering.syntactic import annotate
from lmsmt.tables.align.blocks import find_blocks, widen_targets
from lmsmt.tables.align.links import AnnotatedBitext
from lmsmt.tables.phrases.extract import pair_keys
from lmsmt.training.config import TrainingConfig


@dataclass(frozen=True)
class SelectionConfig(ClassifierConfig):
    """The classifier and its examples."""

    min_count: int = 6
    """A template's values that fewer examples have count as unknown."""
    max_length: int = 3
    """The most words on either side of the phrase pairs that it learns from."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            l2=100.0, batch_size=16384, learning_rate=0.01, epochs=4, schedule="linear"
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, max_length=self.max_length)


@register("syntactic_selection")
class SyntacticSelection(RuleFeature, ClassifierFeature):
    """The log odds that a phrase pair was seen in its context, and not in another of its source phrase."""

    Config = SelectionConfig
    needs_parses = True
    initial_weights = (0.05,)

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        """A true and a false translation for occurrences of source phrases in their contexts.

        Each occurrence gives its own translation, and that of a random other occurrence of its source.
        """
        blocks = widen_targets(corpus, find_blocks(corpus, self.config.max_length), self.config.max_length)
        source = corpus.source.ranges(blocks.source_start, blocks.source_end)
        choices = _choices(source, corpus.target.ranges(blocks.target_start, blocks.target_end))
        # (occurrence,): shuffle those of each source phrase, and give each the one before it as its rival.
        _, phrase, sizes = hash_rows(source).unique(return_inverse=True, return_counts=True)
        shuffled = order_best_first(phrase, torch.rand(len(phrase), device=phrase.device))
        rivals = take(shuffled, Ragged.from_lengths(shuffled, sizes).previous)
        # A rival with the same translation teaches nothing.
        differs = pick(take(choices[:, 0], shuffled) != take(choices[:, 0], rivals))
        own, other = take(shuffled, differs), take(rivals, differs)
        contexts = _contexts(
            corpus.trees(), corpus.source, take(blocks.source_start, own), take(blocks.source_end, own)
        )
        seen = Labelled(_keys(contexts, take(choices, own)), torch.ones_like(own))
        return Labelled.concatenate(
            [seen, Labelled(_keys(contexts, take(choices, other)), torch.zeros_like(own))]
        )

    def score_rules(self, context: Source, options: Options) -> Tensor:
        cuts = options.cuts(context)
        choices = _choices(
            context.words.ranges(*cuts), known_only(options.target.words, self.vocabularies.target)
        )
        return self(_keys(_contexts(context.trees, context.words, *cuts), choices)).diff(dim=1)


def _choices(source: Ragged, target: Ragged) -> Tensor:
    """`(pair, 3)`: the whole pair, and its first and last target word, where function words gather."""
    ends = (take(target.values, at) for at in (target.offsets[:-1], target.offsets[1:] - 1))
    return torch.stack([pair_keys(source, target), *ends], dim=1)


def _contexts(trees: Trees, sentences: Ragged, start: Tensor, end: Tensor) -> Tensor:
    """`(span, element)`: what lies beside each span, its category, what governs it, and the last word."""
    is_first, is_last = take(sentences.positions, start) == 0, take(sentences.remaining, end - 1) == 1
    beside = [
        take(column.roll(shift), at).masked_fill(is_outer, marker)
        for column in (trees.words, trees.tag)
        for shift, at, is_outer, marker in ((1, start, is_first, BEGIN), (-1, end - 1, is_last, END))
    ]
    _, tag, category = annotate(trees, start, end).T
    # The node at which the span's head word attaches. Its head lies before the span, in it, or after it.
    node = take(trees.attachment, take(trees.head, trees.cover(start, end)).clamp(start, end - 1))
    governor = take(trees.head, node)
    side = (governor >= start).long() + (governor >= end)
    governing = [
        append(append(each, side), tag) for each in (take(trees.label, node), take(trees.tag, governor))
    ]
    final = take(trees.words, start + take(sentences.remaining, start) - 1)
    return torch.stack(
        [*beside, append(category, tag), *governing, append(take(trees.words, governor), side), final], dim=1
    )


def _keys(contexts: Tensor, choices: Tensor) -> Tensor:
    """`(row, template)`: a hash of each element of the context with each element of the choice."""
    return append(contexts[:, :, None], choices[:, None, :]).flatten(1)
