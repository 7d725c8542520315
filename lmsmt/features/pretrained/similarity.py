"""A pretrained multilingual sentence encoder (Reimers and Gurevych 2020)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require_choice
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors import take
from lmsmt.features.pretrained.base import PrecisionConfig, PretrainedFeature
from lmsmt.features.registry import register
from lmsmt.training.pretrained.encoding import MULTILINGUAL, EncoderConfig, WordEncoder
from lmsmt.training.pretrained.hub import Origin


@dataclass(frozen=True)
class SimilarityConfig(PrecisionConfig):
    """The model, and how it sums a sentence up."""

    model: NameOrFolder = MULTILINGUAL
    """The model's name on the hub, NAME@REVISION, or its folder."""
    pooling: str = "mean"
    """mean, over the states of all subwords, or first, for a model that was trained on its first state."""

    def __post_init__(self) -> None:
        require_choice("pooling", self.pooling, ("mean", "first"))


@register("pretrained_similarity")
class PretrainedSimilarity(PretrainedFeature):
    """The cosine between the vectors of the source and of the translation."""

    Config = SimilarityConfig
    initial_weights = (1.0,)

    def open(self, origin: Origin) -> None:
        self.encoder = WordEncoder(origin, EncoderConfig())

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        rows = {text: row for row, text in enumerate(dict.fromkeys([*sources, *translations]))}
        vectors = self._vectors(list(rows), device)
        one, other = (
            take(vectors, torch.tensor([rows[text] for text in side], device=device))
            for side in (sources, translations)
        )
        return torch.cosine_similarity(one, other)[:, None]

    def _vectors(self, texts: Sequence[str], device: torch.device) -> Tensor:
        """`(text, size)`: the vector of each text. One that is too long gets the sum over its parts."""
        vectors = torch.zeros(len(texts), self.encoder.size, device=device)
        for row, states, _ in self.encoder.states_of_texts(texts, device):
            # A sum serves as a mean, since only cosines count.
            vectors[row] += states.sum(0) if self.config.pooling == "mean" else states[0]
        return vectors
