"""A pretrained causal language model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors.groups import add_at
from lmsmt.features.pretrained.base import PrecisionConfig, PretrainedFeature
from lmsmt.features.registry import register
from lmsmt.training.pretrained.decoding import log_probabilities, windows
from lmsmt.training.pretrained.hub import Origin
from lmsmt.training.pretrained.subwords import Subwords

_GPT2 = NameOrFolder("openai-community/gpt2")


@dataclass(frozen=True)
class LanguageConfig(PrecisionConfig):
    """The model, and what stands around a translation."""

    model: NameOrFolder = _GPT2
    """The model's name on the hub, NAME@REVISION, or its folder."""
    end: bool = False
    """Score the token for the end of a text too. Most models have seen it only after whole documents."""


@register("pretrained_lm")
class PretrainedLanguageModel(PretrainedFeature):
    """The natural log probability of the translation's subwords, and their number."""

    Config = LanguageConfig
    initial_weights = (0.05, 0.1)
    reads_source = False

    def open(self, origin: Origin) -> None:
        self.subwords, self.network = Subwords(origin), origin.network("AutoModelForCausalLM")
        tokenizer = self.subwords.tokenizer
        self._start = tokenizer.eos_token_id if tokenizer.bos_token_id is None else tokenizer.bos_token_id
        self._end = [tokenizer.eos_token_id] * self.config.end
        require(
            self._start is not None
            and None not in self._end
            and getattr(self.network.config, "is_decoder", True)
            and not origin.config().is_encoder_decoder,
            f"{origin.name} is no causal language model. Choose one like {_GPT2}.",
        )

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        texts = [ids + self._end for ids in self.subwords.checked_ids(translations)]
        limit = self.subwords.limit
        if max(map(len, texts)) >= limit:
            self.subwords.warn_once(
                f"A translation is too long for {self.origin.name}, which reads it in overlapping windows."
            )
        # Each window is one query, and a translation gets the sum of the scores of its windows.
        owners, queries = zip(
            *((row, each) for row, ids in enumerate(texts) for each in windows([self._start, *ids], limit)),
            strict=True,
        )
        scores = log_probabilities(queries, lambda _: self._step, device)
        totals = add_at(scores.new_zeros(len(texts)), torch.tensor(owners, device=device), scores)
        return torch.stack([totals, scores.new_tensor(list(map(len, texts)))], dim=1)

    def _step(self, contexts: Tensor, tokens: Tensor, cache: Any) -> Any:
        return self.network(input_ids=tokens, cache=cache, use_cache=True)
