"""A small network over parts of derivations, trained to rank a system's own n-best lists."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.held_out_decoding import JudgedList
from lmsmt.features.learning import TrainableFeature, TrainingData
from lmsmt.search.forest.translation import Translation, feature_matrix
from lmsmt.training.config import TrainingConfig

_MIN_DIFFERENCE = 0.05  # Of sentence BLEU, between the two translations of an example.


@dataclass(frozen=True)
class RankingConfig:
    """The network, and the lists that it learns from."""

    hidden: int = 32
    """The size of the hidden layer."""
    sentences: int | None = None
    """How many training sentences are translated for it. Unset, all are."""
    nbest: int = 30
    """How many translations of each held-out sentence are compared."""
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
    """Training examples, each of which is the difference between a better translation and a worse one."""

    values: Tensor  # (example, value): of the other features
    parts: Ragged  # Values are (part, input), for those that only one of the two has.
    signs: Ragged  # 1 for a part of the better, and -1 for one of the worse.


class RankingNetwork(TrainableFeature):
    """A network that scores the parts of translations, and learns from held-out decoding to rank them.

    Subclasses say what the parts of a translation are, and which inputs each has.
    """

    Config = RankingConfig
    initial_weights = (0.05,)
    memorizes = False
    needs_rehearsal = True

    starts: Tensor  # (input,): where each input's vectors start

    def __init__(self, config: RankingConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        *starts, size = self.layout()
        self.register_buffer("starts", torch.tensor(starts), persistent=False)
        self.vectors = nn.EmbeddingBag(size, config.hidden, mode="sum")
        nn.init.normal_(self.vectors.weight, std=0.03)
        self.output = nn.Sequential(nn.ReLU(), nn.Dropout(0.3), nn.Linear(config.hidden, 1, bias=False))

    def layout(self) -> list[int]:
        """Where each input's vectors start, and then how many there are in all."""
        raise NotImplementedError

    def parts_of(self, translation: Translation) -> Iterable[Any]:
        """The parts of `translation` that the network scores, each as a tuple."""
        raise NotImplementedError

    def inputs_of(self, source: Ragged, parts: Sequence[Any]) -> Tensor:
        """`(part, input)`: the network's inputs for `parts` of translations of the sentence in `source`."""
        raise NotImplementedError

    def forward(self, inputs: Tensor) -> Tensor:
        """`(part, 1)`: the score of each part, from `inputs: (part, input)`."""
        return self.output(self.vectors(inputs + self.starts))

    def fit(self, data: TrainingData) -> None:
        random = np.random.default_rng(self.config.training.seed)
        parts = [
            examples
            for decoding in data.held_out_decodings(self.config.sentences)
            for judged in decoding.lists(self.config.nbest, trees=True)
            if (examples := self._compare(judged, list(decoding.decoder.features), random))
        ]
        require(len(parts) > 1, f"The corpus gives {type(self).__name__} too few n-best lists. Give it more.")
        size = max(1, int(self.config.training.held_out * len(parts)))
        held_out, examples = Comparisons.concatenate(parts[:size]), Comparisons.concatenate(parts[size:])
        # The linear part only keeps the network from learning what the other features know. Tuning
        # replaces it.
        self.linear = nn.Parameter(examples.values.new_zeros(examples.values.shape[1]))
        self.fit_examples(examples, held_out, data)
        del self.linear

    def loss(self, examples: Comparisons) -> Tensor:
        network = examples.signs.sum(self(examples.parts.values)[:, 0].float() * examples.signs.values)
        return (1 - (examples.values * self.linear).sum(1) - network).relu()

    def _compare(
        self, judged: JudgedList, names: list[str], random: np.random.Generator
    ) -> Comparisons | None:
        """The examples that one n-best list gives, if any. `names` are those of the other features."""
        # (pair, 2): the entries whose BLEU differs enough, with the better first. Some are drawn.
        pairs = np.argwhere(judged.bleu[:, None] - judged.bleu > _MIN_DIFFERENCE)
        if not len(pairs):
            return None
        better, worse = random.permutation(pairs)[: self.config.pairs].T
        # Parts that both translations have cancel out. The others get a sign.
        own = [set(self.parts_of(each)) for each in judged.translations]
        differences = [
            [
                (part, sign)
                for one, other, sign in ((a, b, 1), (b, a, -1))
                for part in sorted(own[one] - own[other])
            ]
            for a, b in zip(better, worse, strict=True)
        ]
        if not any(differences):  # The translations differ in nothing that the network sees.
            return None
        # The network's inputs for those parts, and the (entry, value) matrix of the other features.
        signs = Ragged.from_lists([sign for _, sign in each] for each in differences)
        source = self.vocabularies.source.encode([judged.source])
        inputs = self.inputs_of(source, [part for each in differences for part, _ in each])
        values = torch.from_numpy(feature_matrix(judged.translations, names)).float()
        return Comparisons(
            values=values[better] - values[worse], parts=signs.with_values(inputs), signs=signs
        )
