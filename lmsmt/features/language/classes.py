"""The class n-gram model (Brown et al. 1992), over classes from the exchange algorithm."""

from dataclasses import dataclass, field
from pathlib import Path

from lmsmt.features.language.ngram import NgramLanguageModel
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.errors import require_at_least
from lmsmt.lm.exchange import induce_classes
from lmsmt.lm.model import NgramModel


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

    def fit(self, data: TrainingData) -> None:
        sentences = data.target_text(self.vocabularies.target, self.config.monolingual)
        classes = induce_classes(sentences, self.config.classes, self.config.passes)
        self.class_of = {word: str(number) for word, number in classes.items()}
        self.estimate([[self.class_of[word] for word in words] for words in sentences])

    def ids_in_model(self, words: list[str]) -> list[int]:
        return self.model.vocabulary.ids(self.class_of.get(word, "") for word in words)

    def save(self, directory: Path) -> None:
        super().save(directory)
        write_json(directory / "classes.json", self.class_of)

    def load(self, directory: Path) -> None:
        self.class_of = read_json(directory / "classes.json")
        self.use(NgramModel.load(directory))
