"""Lexicalised bracketing (Xiong and Zhang 2015, chapter 5)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.vocabulary import BEGIN, END, Vocabularies
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.tables.align.decomposition import decompose
from lmsmt.tables.align.links import AlignedBitext

BEGINNING, ENDING = range(2)
_PROHIBITIVE = -100.0  # Not infinite, so that a sentence whose every derivation violates still has one.


@dataclass(frozen=True)
class LexicalizedConfig(ClassifierConfig):
    """The two classifiers, and how the search uses them."""

    model: str = "strength"
    """strength sums log probabilities, and segmentation does so over phrase pairs alone. penalty counts the
    spans that go against the best labels, and hard forbids those."""
    markov_order: int = 0
    """With 1, the classifiers also see the label of the word before."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("model", self.model, ("strength", "segmentation", "penalty", "hard"))
        require(self.markov_order in (0, 1), "markov_order must be 0 or 1.")


def segment_boundaries(links: Sequence[Sequence[int]], length: int) -> list[list[int]]:
    """Whether each word begins a node of several words in the decomposition, and whether it ends one."""
    labels = [[at == 0, at == length - 1] for at in range(length)]
    pending = list(filter(None, [decompose(links)]))
    while pending:
        node = pending.pop()
        pending += node.children
        if node.is_block and node.source_end - node.source_start > 1:
            labels[node.source_start][BEGINNING] = labels[node.source_end - 1][ENDING] = True
    return [list(map(int, pair)) for pair in labels]


@register("lexicalized_bracketing")
class LexicalizedBracketing(MergeFeature, RuleFeature, ClassifierFeature):
    """How well the first and the last word of each span of several words suit its beginning and its end."""

    Config = LexicalizedConfig

    def __init__(self, config: LexicalizedConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.initial_weights = ({"penalty": -0.03, "hard": _PROHIBITIVE}.get(config.model, 0.03),)
        self.tunable = config.model != "hard"

    def extract_examples(self, corpus: AlignedBitext) -> Labelled:
        source = corpus.source
        rows = map(segment_boundaries, corpus.links.tolist(), source.lengths.tolist())
        labels = Ragged.from_lists(rows, columns=2).values
        inner = pick((source.positions > 0) & (source.remaining > 1))
        return Labelled.concatenate(
            [
                Labelled(self._keys(source, side, labels[:, side].roll(1)), labels[:, side])[inner]
                for side in range(2)
            ]
        )

    def prepare(self, source: Source) -> tuple[Source, Tensor, Tensor]:
        """The source, and two `(word,)` tensors: what a span gets for beginning there, and for ending."""
        words = source.words
        found = []
        for side in (BEGINNING, ENDING):
            # (word, label before, label). The outermost words have their labels for certain.
            steps = torch.stack(
                [self(self._keys(words, side, 0 * words.values + before)) for before in (0, 1)], dim=1
            )
            label = (words.positions == 0) if side == BEGINNING else (words.remaining == 1)
            certain = torch.stack([~label, label], dim=1).float().log()[:, None]
            steps = torch.where(
                ((words.positions == 0) | (words.remaining == 1))[:, None, None], certain, steps
            )
            found.append(_chain(words.with_values(steps), best=self.config.model in ("penalty", "hard")))
        return source, found[BEGINNING], found[ENDING]

    def score_rules(self, context: tuple[Source, Tensor, Tensor], options: Options) -> Tensor:
        return self._score(context, *options.cuts(context[0]))

    def score_merges(self, context: tuple[Source, Tensor, Tensor], merges: Merges) -> Tensor:
        return self._score(context, *merges.cuts(context[0])[::2]) * (self.config.model != "segmentation")

    def _score(self, context: tuple[Source, Tensor, Tensor], start: Tensor, end: Tensor) -> Tensor:
        values = take(context[1], start) + take(context[2], end - 1)
        if self.config.model in ("penalty", "hard"):
            values = (values < 0).float()
        return values.masked_fill(end - start == 1, 0.0)[:, None]

    def _keys(self, words: Ragged, side: int, before: Tensor) -> Tensor:
        """`(word, template)`: a window of five words, and the label `before`.

        The two classifiers, which `side` chooses between, share no key.
        """
        window = [words.beside(step, BEGIN, END) for step in range(-2, 3)]
        return 2 * torch.stack([*window, before * self.config.markov_order], dim=1) + side


def _chain(steps: Ragged, best: bool) -> Tensor:
    """`(word,)`: the log probability that each word has the label 1, by the forward-backward algorithm.

    The values of `steps` are `(word, label before, label)`. With `best`, only the best sequence counts: the
    result is 0 where that has the label 1, and else -1.
    """
    table = steps.padded()  # Padding gives each step the same weight, and so changes nothing before it.
    reduce = torch.amax if best else torch.logsumexp
    # Each list gets a (sentence, label) tensor for each position.
    forward, backward = [table[:, 0, 0]], [torch.zeros_like(table[:, 0, 0])]
    for at in range(1, table.shape[1]):
        forward.append(reduce(forward[-1][:, :, None] + table[:, at], 1))
        backward.insert(0, reduce(table[:, -at] + backward[0][:, None, :], 2))
    # (word, label): the sum, or the best, of the sequences that give the word this label.
    scores = steps.unpadded(torch.stack(forward, dim=1) + torch.stack(backward, dim=1))
    return scores.argmax(1) - 1.0 if best else scores.log_softmax(1)[:, 1]
