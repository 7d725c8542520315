"""Features that are classifiers over templates, as most models of Xiong and Zhang 2015 are."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.base.io.atomic import write_json
from lmsmt.base.progress import log
from lmsmt.base.tensors import Record
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.heads import HEADS
from lmsmt.features.learning import TrainableFeature, TrainingData
from lmsmt.training.config import TrainingConfig, table_training
from lmsmt.training.layers.templates import TemplateClassifier
from lmsmt.training.measures import Measure

_FEW_PAIRS = 20  # In a larger corpus, a lack of examples is a fault of its annotations or of the options.


@dataclass(frozen=True)
class ClassifierConfig:
    """The classifier, and its training."""

    head: str = "maxent"
    """maxent, which is the published model, or neural: a hidden layer over the same templates."""
    min_count: int = 2
    """A template's values that fewer examples have count as unknown."""
    training: TrainingConfig = field(default_factory=lambda: table_training(l2=3.0, batch_size=8192))

    def __post_init__(self) -> None:
        require_choice("head", self.head, HEADS)
        require_at_least(1, min_count=self.min_count)


@dataclass(frozen=True)
class Labelled(Record):
    """Training examples."""

    keys: Tensor
    """`(example, template)`: any integer for each template's value."""
    label: Tensor
    """`(example,)`: the class, from 0."""


class ClassifierFeature(TrainableFeature):
    """Implement `extract_examples`, which gives `Labelled`, and call the module to score."""

    Config: ClassVar[type] = ClassifierConfig
    classes: ClassVar[int] = 2
    """How many classes it tells apart."""
    learns_sizes = True

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.classifier = TemplateClassifier(config.head, self.classes, config.min_count)

    def survey(self, examples: Labelled) -> None:
        self.classifier.survey(examples.keys)

    def forward(self, keys: Tensor) -> Tensor:
        """`(example, class)`: log probabilities, for `keys: (example, template)`."""
        return self.classifier(keys)

    def log_probability(self, keys: Tensor, label: Tensor) -> Tensor:
        """`(example, 1)`: that of each example's `label: (example,)`."""
        return self(keys).gather(1, label.long()[:, None])

    def loss(self, examples: Labelled) -> Tensor:
        return -self.log_probability(examples.keys, examples.label)[:, 0]

    def held_out_measures(self, examples: Labelled, losses: Tensor) -> dict[str, Measure]:
        return {"accuracy": Measure.accuracy(self(examples.keys).argmax(1) == examples.label)}

    def fit_examples(self, examples: Any, held_out: Any, data: TrainingData) -> None:
        if not len(examples) and len(data.corpus) < _FEW_PAIRS:
            name = type(self).__name__
            log.warning("So small a corpus gives %s no training examples, and it stays untrained.", name)
            self.survey(examples)
            return
        super().fit_examples(examples, held_out, data)
        judged = (held_out or examples).to(data.device)
        with torch.no_grad():
            guesses = {
                "accuracy": self(judged.keys).argmax(1),
                "majority": int(examples.label.long().bincount().argmax()),
            }
        scores = {
            name: 100 * float((judged.label == guess).float().mean()) for name, guess in guesses.items()
        }
        log.info("Held-out accuracy %(accuracy).1f%%; the majority class has %(majority).1f%%", scores)
        write_json(data.directory / "accuracy.json", scores)
