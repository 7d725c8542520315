"""The additive neural network (Liu, Watanabe, Sumita and Zhao 2013).

A linear model over the other features is added to a network that scores each phrase pair alone, so the
search stays as it is. Both parts are trained to rank n-best lists.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor, nn

from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.corpus.vocabulary import BEGIN, END, Vocabularies, known_only
from lmsmt.features.learning import TrainableFeature, TrainingData
from lmsmt.features.registry import register
from lmsmt.features.rehearsal import JudgedList
from lmsmt.io.errors import require, require_at_least
from lmsmt.search.forest.translation import Translation, feature_matrix
from lmsmt.tensors import Ragged, Record, take
from lmsmt.training.config import TrainingConfig

_MIN_DIFFERENCE = 0.05  # Of sentence BLEU, between the two translations of an example.

_Rule = tuple[int, int, tuple[str, ...]]  # Source start and end, and target words.


@dataclass(frozen=True)
class AdditiveConfig:
    """The network, and the lists that it learns from."""

    hidden: int = 32
    """The size of the hidden layer."""
    sentences: int = 10_000
    """How many training sentences are translated for it, and at most a fifth of them."""
    nbest: int = 30
    """How many translations of each rehearsed sentence are compared."""
    pairs: int = 30
    """The most pairs of a better and a worse translation that are drawn from a list."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(batch_size=512, learning_rate=0.003, l2=300.0, held_out=0.05)
    )

    def __post_init__(self) -> None:
        require_at_least(1, hidden=self.hidden, pairs=self.pairs)
        require_at_least(2, sentences=self.sentences, nbest=self.nbest)


@dataclass(frozen=True)
class Comparisons(Record):
    """A better translation minus a worse one."""

    values: Tensor  # (example, value): of the other features
    rules: Ragged  # Values are (rule, input), for the phrase pairs that only one of the two has.
    signs: Ragged  # 1 for a rule of the better, and -1 for one of the worse.


@register("additive")
class AdditiveNetwork(RuleFeature, TrainableFeature):
    """A network's score for each phrase pair in its source context, learnt from a system's n-best lists."""

    Config = AdditiveConfig
    initial_weights = (0.05,)
    memorizes = False
    needs_rehearsal = True

    starts: Tensor  # (input,): where each input's vectors start

    def __init__(self, config: AdditiveConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        source, target = len(vocabularies.source), len(vocabularies.target)
        # Each input has its own vectors: the words before and after, then source and target words.
        starts = [0, source, *[2 * source] * 3, *[3 * source] * 3]
        self.register_buffer("starts", torch.tensor(starts), persistent=False)
        self.vectors = nn.EmbeddingBag(3 * source + target, config.hidden, mode="sum")
        nn.init.normal_(self.vectors.weight, std=0.03)
        self.output = nn.Sequential(nn.ReLU(), nn.Dropout(0.3), nn.Linear(config.hidden, 1, bias=False))

    def forward(self, inputs: Tensor) -> Tensor:
        """`(rule, 1)` for `inputs: (rule, input)`."""
        return self.output(self.vectors(inputs + self.starts))

    def score_rules(self, context: Source, options: Options) -> Tensor:
        target = known_only(options.target.words, self.vocabularies.target)
        return self(_inputs(context.words, options.sentence, options.start, options.end, target))

    def fit(self, data: TrainingData) -> None:
        assert data.rehearse
        rehearsal = data.rehearse(self.config.sentences)
        random, names = np.random.default_rng(self.config.training.seed), list(rehearsal.decoder.features)
        parts = [
            examples
            for judged in rehearsal.lists(self.config.nbest, trees=True)
            if (examples := self._compare(judged, names, random))
        ]
        require(len(parts) > 1, "The corpus gives the additive network too few n-best lists. Give it more.")
        size = max(1, int(self.config.training.held_out * len(parts)))
        held_out, examples = Comparisons.concatenate(parts[:size]), Comparisons.concatenate(parts[size:])
        # The linear part only keeps the network from learning what the other features know. Tuning
        # replaces it.
        self.linear = nn.Parameter(examples.values.new_zeros(examples.values.shape[1]))
        self.fit_examples(examples, held_out, data)
        del self.linear

    def loss(self, examples: Comparisons) -> Tensor:
        network = examples.signs.sum(self(examples.rules.values)[:, 0].float() * examples.signs.values)
        return (1 - (examples.values * self.linear).sum(1) - network).relu()

    def _compare(
        self, judged: JudgedList, names: list[str], random: np.random.Generator
    ) -> Comparisons | None:
        pairs = np.argwhere(judged.bleu[:, None] - judged.bleu > _MIN_DIFFERENCE)
        if not len(pairs):
            return None
        better, worse = random.permutation(pairs)[: self.config.pairs].T
        own = [set(_rules(each)) for each in judged.translations]
        differences = [
            [
                (rule, sign)
                for one, other, sign in ((a, b, 1), (b, a, -1))
                for rule in sorted(own[one] - own[other])
            ]
            for a, b in zip(better, worse, strict=True)
        ]
        if not any(differences):  # The translations differ in order alone.
            return None
        starts, ends, targets = zip(*(rule for each in differences for rule, _ in each), strict=True)
        signs = Ragged.from_lists([sign for _, sign in each] for each in differences)
        start, end = signs.values.new_tensor(starts), signs.values.new_tensor(ends)
        source, target = (
            self.vocabularies.source.encode([judged.source]),
            self.vocabularies.target.encode(targets),
        )
        values = torch.from_numpy(feature_matrix(judged.translations, names)).float()
        return Comparisons(
            values[better] - values[worse],
            signs.with_values(_inputs(source, 0 * start, start, end, target)),
            signs,
        )


def _inputs(sentences: Ragged, sentence: Tensor, start: Tensor, end: Tensor, target: Ragged) -> Tensor:
    """`(rule, input)`: the source words around each rule, and the first, middle and last of each side."""
    words, base = sentences.values, take(sentences.offsets, sentence)
    before = take(words, (base + start - 1).clamp(min=0)).masked_fill(start == 0, BEGIN)
    after = take(words, (base + end) % len(words)).masked_fill(end == take(sentences.lengths, sentence), END)
    sides = (
        (words, base + start, base + end - 1),
        (target.values, target.offsets[:-1], target.offsets[1:] - 1),
    )
    inner = [take(text, at) for text, first, last in sides for at in (first, (first + last) // 2, last)]
    return torch.stack([before, after, *inner], dim=1)


def _rules(translation: Translation) -> Iterator[_Rule]:
    pending, start = [translation.tree], 0
    while pending:
        node = pending.pop()
        assert node
        pending += reversed(node.children)
        if not node.children:
            yield start, start + len(node.source), node.target
            start += len(node.source)
