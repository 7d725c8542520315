"""The class n-gram model (Brown et al. 1992), over classes from the exchange algorithm."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Options
from lmsmt.corpus.vocabulary import known_only
from lmsmt.features.language.ngram import NgramLanguageModel
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.lm.exchange import induce_classes
from lmsmt.tables.lm.fragments import Fragments
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.text import Text

_EMISSIONS = "emissions.safetensors"


@dataclass(frozen=True)
class ClassConfig:
    """The classes, and the model over them."""

    order: int = 7
    """The longest n-gram of classes."""
    classes: int = 100
    """How many classes the words fall into."""
    passes: int = 8
    """The most passes of the exchange algorithm over the vocabulary."""
    monolingual: list[Path] = field(default_factory=list)
    """More text in the target language to learn from."""
    emissions: bool = False
    """Add the log probability of each word given its class, which makes it a model of the words."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order, classes=self.classes)
        require_at_least(0, passes=self.passes)


@register("class_lm")
class ClassLanguageModel(NgramLanguageModel):
    """The natural log probability of the translation's sequence of word classes."""

    Config = ClassConfig
    initial_weights = (0.05,)
    scores_neighbors = False

    class_of: dict[str, str]
    emissions: Tensor  # (target word,). An unknown word counts as the rarest.

    def fit(self, data: TrainingData) -> None:
        text = Text.of(data.stream_target_text(self.vocabularies.target, self.config.monolingual))
        classes = induce_classes(text, self.config.classes, self.config.passes)
        self.class_of = {word: str(number) for word, number in classes.items()}
        self.estimate([self.class_of[word] for word in words] for words in text.sentences())
        if self.config.emissions:
            counts = text.word_counts()
            sizes: Counter[str] = Counter()
            for word, seen in counts.items():
                sizes[self.class_of[word]] += seen
            shares = {word: seen / sizes[self.class_of[word]] for word, seen in counts.items()}
            rarest = min(shares.values())
            emissions = torch.tensor(
                [shares.get(word, rarest) for word in self.vocabularies.target.words], device="cpu"
            )
            self.register_buffer("emissions", emissions.log())

    def start_states(self, context: Tensor, options: Options) -> tuple[Tensor, Fragments]:
        values, states = super().start_states(context, options)
        return self._with_emissions(values, options.target.words), states

    def score_derivations(self, context: Tensor, derivations: Derivations) -> Tensor:
        return self._with_emissions(super().score_derivations(context, derivations), derivations.words)

    def _with_emissions(self, values: Tensor, text: Ragged) -> Tensor:
        if not self.config.emissions:
            return values
        return values + text.sum(take(self.emissions, known_only(text, self.emissions).values))[:, None]

    def ids_in_model(self, words: list[str]) -> list[int]:
        return self.model.vocabulary.ids(self.class_of.get(word, "") for word in words)

    def save(self, directory: Path) -> None:
        super().save(directory)
        write_json(directory / "classes.json", self.class_of)
        if self.config.emissions:
            save_tensors(directory / _EMISSIONS, {"emissions": self.emissions})

    def load(self, directory: Path) -> None:
        self.class_of = read_json(directory / "classes.json")
        self.use(NgramModel.load(directory))
        if self.config.emissions:
            self.register_buffer("emissions", load_tensors(directory / _EMISSIONS)["emissions"])
