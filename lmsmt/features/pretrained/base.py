"""What the pretrained features have in common: they learn nothing, and store which model they are."""

from pathlib import Path

from lmsmt.features.learning import LearntFeature, TrainingData
from lmsmt.features.text import TextFeature
from lmsmt.pretrained.hub import Origin, require_transformers


class PretrainedFeature(TextFeature, LearntFeature):
    """Implement `open` and `score_texts`. The config has a field `model: NameOrFolder`."""

    memorizes = False

    origin: Origin

    def open(self, origin: Origin) -> None:
        """Load the model."""
        raise NotImplementedError

    @classmethod
    def require_libraries(cls) -> None:
        require_transformers()

    def fetch(self) -> None:
        """Make the feature ready with the model that its config names."""
        self.origin = Origin.fetch(self.config.model)
        self.open(self.origin)

    def fit(self, data: TrainingData) -> None:
        self.fetch()

    def save(self, directory: Path) -> None:
        self.origin.save(directory)

    def load(self, directory: Path) -> None:
        self.origin = Origin.load(directory)
        self.open(self.origin)
