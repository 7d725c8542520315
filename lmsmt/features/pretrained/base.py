"""What the pretrained features have in common: they read plain text, and store which model they are."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.contract.learnt import LearntFeature
from lmsmt.contract.text import TextFeature
from lmsmt.features.learning import AFTER_TRAINING, TrainingData
from lmsmt.training.precision import rounded_factors
from lmsmt.training.pretrained.hub import Origin, require_transformers


@dataclass(frozen=True, kw_only=True)
class PrecisionConfig:
    """How exactly a pretrained model computes."""

    mixed_precision: bool = field(default=False, metadata={AFTER_TRAINING: True})
    """Let products round their factors to bfloat16 or TF32, on a device where that is faster."""


class PretrainedFeature(TextFeature, LearntFeature):
    """A feature that scores finished text with a pretrained model.

    Implement `open` and `read`. The config extends `PrecisionConfig` by a field `model: NameOrFolder`.
    """

    memorizes = False

    origin: Origin

    def open(self, origin: Origin) -> None:
        """Load the model."""
        raise NotImplementedError

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        """`(translation, size)`: the model's values."""
        raise NotImplementedError

    def score_texts(
        self, sources: Sequence[str], translations: Sequence[str], device: torch.device
    ) -> Tensor:
        with rounded_factors(self.config.mixed_precision):
            return self.read(sources, translations, device)

    @classmethod
    def require_libraries(cls) -> None:
        require_transformers()

    def fetch_model(self) -> None:
        """Make the feature ready with the model that its config names."""
        self.origin = Origin.fetch(self.config.model)
        self.open(self.origin)

    def fit(self, data: TrainingData) -> None:
        self.fetch_model()

    def save(self, directory: Path) -> None:
        self.origin.save(directory)

    def load(self, directory: Path) -> None:
        self.origin = Origin.load(directory)
        self.open(self.origin)
