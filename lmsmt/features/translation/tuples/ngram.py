"""The count-based tuple model."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.base.tensors import take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import UNKNOWN
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.tuples.sequence import SIDES, Tuples
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel

_WORDS_AT_ONCE = 100_000


@dataclass(frozen=True)
class NgramTupleConfig:
    """The units, and the model over them."""

    order: int = 4
    """The longest n-gram of tuples."""
    form: str = "whole"
    """whole tuples, or words: split into word pairs."""
    side: str = "target"
    """Whose order the tuples follow: target or source."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order)
        require_choice("form", self.form, ("whole", "words"))
        require_choice("side", self.side, SIDES)


@register("ngram_tuples")
class NgramTupleModel(LearntFeature):
    """The Kneser-Ney log probability of the sequence of tuples, how many are unknown, and their number."""

    Config = NgramTupleConfig
    initial_weights = (0.05, 0.0, 0.0)

    model: NgramModel  # Its words are the tuples' hashes, in decimal.

    def fit(self, data: TrainingData) -> None:
        corpus, config = data.corpus, self.config
        parts = (
            Tuples.cut(corpus[rows], config.form, config.side)
            for rows in corpus.source.chunks(_WORDS_AT_ONCE)
        )
        sentences = (list(map(str, keys)) for part in parts for keys in part.whole.tolist())
        self.model = NgramModel.build(estimate(sentences, config.order))

    def save(self, directory: Path) -> None:
        self.model.save(directory)

    def load(self, directory: Path) -> None:
        self.model = NgramModel.load(directory)

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        pairs = derivations.as_pairs(context, self.vocabularies.target)
        text = Tuples.cut(pairs, self.config.form, self.config.side).whole
        keys, rows = text.values.unique(return_inverse=True)
        ids = take(keys.new_tensor(self.model.vocabulary.ids(map(str, keys.tolist()))), rows)
        unknown = text.sum((ids == UNKNOWN).float())
        return torch.stack([self.model(text.with_values(ids)), unknown, text.lengths], dim=1)
