"""A pretrained sequence-to-sequence or instruction model, in either direction."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.io.text import normalize
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.languages import english_name
from lmsmt.corpus.plain import guessed_tokens
from lmsmt.features.pretrained.generative import GenerativeConfig, GenerativeFeature
from lmsmt.features.registry import register
from lmsmt.training.precision import rounded_factors
from lmsmt.training.pretrained.generation import GenerationConfig, generate
from lmsmt.training.pretrained.generative import Causal, EncoderDecoder, Generative, Ids
from lmsmt.training.pretrained.hub import Origin

FLAN = NameOrFolder("google/flan-t5-small")

_INSTRUCTION = "Translate this {} text into {}. Write only the translation.\n\n{{}}"


@dataclass(frozen=True)
class TranslatorConfig(GenerativeConfig):
    """The model, and how it is asked."""

    model: NameOrFolder = FLAN
    """The model's name on the hub, NAME@REVISION, or its folder."""
    direction: str = "source_to_target"
    """source_to_target scores the translation given the source, and target_to_source the other way round."""
    prompt: str | None = None
    """What stands before the given text, as in 'translate English to German:'. Or {} marks its place."""
    languages: tuple[str, ...] = ()
    """The source and the target language, as [de,en] or in the model's codes. Unset, the corpus tells."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("direction", self.direction, ("source_to_target", "target_to_source"))
        require(len(self.languages) in (0, 2), "Give two languages, as in languages=[deu_Latn,eng_Latn].")
        require(
            not self.steer or self.direction == "source_to_target",
            "direction=target_to_source needs whole translations, and so cannot steer. Drop steer=true.",
        )


@register("pretrained_translator")
class PretrainedTranslator(GenerativeFeature):
    """The natural log probability of the predicted side's subwords with their end, and their number."""

    Config = TranslatorConfig
    initial_weights = (0.05, 0.05)

    def create(self, origin: Origin) -> Generative:
        self._step, self._prompt = (
            -1 if self.config.direction == "target_to_source" else 1,
            self.config.prompt,
        )
        languages = self.config.languages or (self.mapping.source.language, self.mapping.target.language)
        if origin.config().is_encoder_decoder:
            return EncoderDecoder(origin, languages[:: self._step])
        model, names = Causal(origin), list(map(english_name, languages[:: self._step]))
        require(
            bool(self._prompt or (model.chats and all(names))),
            f"{origin.name} must be told what to do. Give prompt=, or for an instruction model "
            f"languages=[SOURCE,TARGET]. Choose a model like {FLAN} to do without.",
        )
        self._prompt = self._prompt or _INSTRUCTION.format(*names)
        return model

    def inputs_for(self, sources: list[str]) -> list[Ids]:
        distinct = list(dict.fromkeys(sources))
        ids = dict(zip(distinct, self.model.inputs(list(map(self._prompted, distinct))), strict=True))
        return [ids[text] for text in sources]

    def as_ids(self, sources: Sequence[str], translations: Sequence[str]) -> tuple[list[Ids], list[Ids]]:
        return super().as_ids(*(sources, translations)[:: self._step])

    def read(self, sources: Sequence[str], translations: Sequence[str], device: torch.device) -> Tensor:
        inputs, labels = self.as_ids(sources, translations)
        scores = self.model.log_probabilities(inputs, labels, device)
        return torch.stack([scores, scores.new_tensor(list(map(len, labels)))], dim=1)

    def translate(self, sources: Sequence[str], config: GenerationConfig) -> list[list[str]]:
        """The model's own translations of each source, as normalised plain text."""
        require(
            self._step > 0,
            f"{self.origin.name} reads from target to source. Name a model of the other direction.",
        )
        with rounded_factors(self.config.mixed_precision):
            found = generate(self.model, self.inputs_for(list(sources)), config, self.model.network.device)
        return [list(map(normalize, lines)) for lines in found]

    def propose(self, sentences: Sequence[Tokens], size: int) -> list[list[list[str]]]:
        """Up to `size` translations of each sentence by beam search, in the words of the system's models."""
        mapping, target = self.mapping, self.mapping.target
        found = self.translate(list(map(mapping.source_text, sentences)), GenerationConfig(size=size))

        def words(line: str, source: Tokens) -> list[str]:
            if not target.reads_raw_text:
                line = " ".join(guessed_tokens(line, target.language, self.vocabularies.target))
            return mapping.translation_words(line, source)

        return [
            [words(line, source) for line in dict.fromkeys(lines) if line]
            for source, lines in zip(sentences, found, strict=True)
        ]

    def _prompted(self, text: str) -> str:
        if self._prompt and "{}" in self._prompt:
            return self._prompt.replace("{}", text)
        return f"{self._prompt} {text}" if self._prompt else text
