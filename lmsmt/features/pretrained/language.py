"""A pretrained causal language model."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors.groups import add_at
from lmsmt.features.pretrained.generative import GenerativeConfig, GenerativeFeature
from lmsmt.features.registry import register
from lmsmt.training.pretrained.decoding import log_probabilities, windows
from lmsmt.training.pretrained.generative import Causal, Ids
from lmsmt.training.pretrained.hub import Origin

_GPT2 = NameOrFolder("openai-community/gpt2")


@dataclass(frozen=True)
class LanguageConfig(GenerativeConfig):
    """The model, and what stands around a translation."""

    model: NameOrFolder = _GPT2
    """The model's name on the hub, NAME@REVISION, or its folder."""
    end: bool = False
    """Score the token for the end of a text too. Most models have seen it only after whole documents."""


@register("pretrained_lm")
class PretrainedLanguageModel(GenerativeFeature):
    """The natural log probability of the translation's subwords, and their number."""

    Config = LanguageConfig
    initial_weights = (0.05, 0.1)
    reads_source = False

    def create(self, origin: Origin) -> Causal:
        return Causal(origin, scores_end=self.config.end, chats=False)

    def inputs_for(self, sources: list[str]) -> list[Ids]:
        return self.model.inputs([""]) * len(sources)

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        (start,), texts, subwords = (
            self.model.inputs([""]),
            self.model.labels(translations),
            self.model.subwords,
        )
        if max(map(len, texts)) >= subwords.limit:
            subwords.warn_once(
                f"A translation is too long for {self.origin.name}, which reads it in overlapping windows."
            )
        # Each window is one query, and a translation gets the sum of the scores of its windows.
        owners, queries = zip(
            *((row, each) for row, ids in enumerate(texts) for each in windows(start + ids, subwords.limit)),
            strict=True,
        )
        scores = log_probabilities(queries, lambda _: self.model.stepper([start], device), device)
        totals = add_at(scores.new_zeros(len(texts)), torch.tensor(owners, device=device), scores)
        return torch.stack([totals, scores.new_tensor(list(map(len, texts)))], dim=1)
