"""A pretrained sequence-to-sequence model, in either direction."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors import Ragged, take
from lmsmt.features.pretrained.base import PrecisionConfig, PretrainedFeature
from lmsmt.features.registry import register
from lmsmt.training.pretrained.decoding import Query, Step, log_probabilities
from lmsmt.training.pretrained.hub import Origin
from lmsmt.training.pretrained.subwords import Subwords

_FLAN = NameOrFolder("google/flan-t5-small")


@dataclass(frozen=True)
class TranslatorConfig(PrecisionConfig):
    """The model, and how it is asked."""

    model: NameOrFolder = _FLAN
    """The model's name on the hub, NAME@REVISION, or its folder."""
    direction: str = "source_to_target"
    """source_to_target scores the translation given the source, and target_to_source the other way round."""
    prompt: str | None = None
    """What stands before the given text, as in 'translate English to German:'. Or {} marks its place."""
    languages: tuple[str, ...] = ()
    """For a model such as NLLB or mBART: its codes of the source and the target language, as [A,B]."""

    def __post_init__(self) -> None:
        require_choice("direction", self.direction, ("source_to_target", "target_to_source"))
        require(len(self.languages) in (0, 2), "Give two languages, as in languages=[deu_Latn,eng_Latn].")


@register("pretrained_translator")
class PretrainedTranslator(PretrainedFeature):
    """The natural log probability of the predicted side's subwords with their end, and their number."""

    Config = TranslatorConfig
    initial_weights = (0.05, 0.05)

    def open(self, origin: Origin) -> None:
        require(
            origin.config().is_encoder_decoder,
            f"{origin.name} is no sequence-to-sequence model. Choose one like {_FLAN}.",
        )
        self.subwords, self.network = Subwords(origin), origin.network("AutoModelForSeq2SeqLM")
        self._is_backward = self.config.direction == "target_to_source"
        if self.config.languages:
            tokenizer = self.subwords.tokenizer
            tokenizer.src_lang, tokenizer.tgt_lang = self.config.languages[:: -1 if self._is_backward else 1]

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        given, predicted = (translations, sources) if self._is_backward else (sources, translations)
        # Number the distinct given texts from the shortest up, since many entries share one.
        contexts = {
            text: number for number, text in enumerate(sorted(set(given), key=lambda each: (len(each), each)))
        }
        inputs = self._ids(list(map(self._prompted, contexts)), "text")
        labels = self._ids(predicted, "text_target")
        queries = [
            Query(contexts[text], (self._start(ids), *ids)) for text, ids in zip(given, labels, strict=True)
        ]
        scores = log_probabilities(
            queries, lambda rows: self._begin([inputs[row] for row in rows], device), device
        )
        return torch.stack([scores, scores.new_tensor(list(map(len, labels)))], dim=1)

    def _prompted(self, text: str) -> str:
        prompt = self.config.prompt
        if prompt and "{}" in prompt:
            return prompt.replace("{}", text)
        return f"{prompt} {text}" if prompt else text

    def _ids(self, texts: Sequence[str], side: str) -> list[list[int]]:
        found = self.subwords.tokenizer(**{side: list(texts)}, verbose=False)["input_ids"]
        self.subwords.check(found, sum(map(len, texts)))
        longest = max(range(len(texts)), key=lambda row: len(found[row]))
        require(
            len(found[longest]) <= self.subwords.limit,
            f"'{texts[longest][:40]}...' has {len(found[longest])} subwords, and {self.origin.name} reads at "
            f"most {self.subwords.limit}. Put one sentence on each line, or choose another model.",
        )
        return found

    def _start(self, labels: Sequence[int]) -> int:
        """The token that the decoder starts from. mBART names none, and takes the last of `labels`."""
        start = getattr(self.network.config, "decoder_start_token_id", None)
        return labels[-1] if start is None else start

    def _begin(self, inputs: Sequence[Sequence[int]], device: torch.device) -> Step:
        """Encode `inputs`, and return the function that runs the decoder on them."""
        text = Ragged.from_lists(inputs).to(device)
        mask = text.with_values(torch.ones_like(text.values)).padded()
        ids = text.padded(self.subwords.tokenizer.pad_token_id)
        states = self.network.get_encoder()(input_ids=ids, attention_mask=mask).last_hidden_state

        def step(contexts: Tensor, tokens: Tensor, cache: Any) -> Any:
            return self.network(
                encoder_outputs=(take(states, contexts),),
                attention_mask=take(mask, contexts),
                decoder_input_ids=tokens,
                cache=cache,
                use_cache=True,
            )

        return step
