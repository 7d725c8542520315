"""An n-gram model of a translation's characters, which can tell good forms among words that are rare."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.inputs import Source
from lmsmt.corpus.raw.tokens import SPACER, letters_of, stand_in_of
from lmsmt.features.language.ngram import NgramLanguageModel
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.succinct import SuccinctModel


@dataclass(frozen=True)
class CharacterConfig:
    """The model over characters."""

    order: int = 7
    """The longest n-gram of characters. The start of a word counts as one."""
    monolingual: list[Path] = field(default_factory=list)
    """More text in the target language to learn from."""

    def __post_init__(self) -> None:
        require_at_least(1, order=self.order)


@register("character_lm")
class CharacterLanguageModel(NgramLanguageModel):
    """The natural log probability of the translation's characters, and their number.

    The second value keeps the first from favouring short words. The search still works on whole words.
    """

    Config = CharacterConfig
    initial_weights = (0.02, 0.04)
    scores_neighbors = False

    word_lengths: Tensor  # (target word,). `model_ids` holds the characters of one word after another.

    def fit(self, data: TrainingData) -> None:
        sentences = data.stream_target_text(self.vocabularies.target, self.config.monolingual)
        self.estimate([each for word in words for each in _characters(word)] for words in sentences)

    def use(self, model: NgramModel | SuccinctModel) -> None:
        self.model = model
        spellings = self._spellings(self.vocabularies.target.words)
        self.register_buffer("model_ids", spellings.values)
        self.register_buffer("word_lengths", spellings.lengths)

    def prepare(self, source: Source) -> Any:
        """For each target word of the batch, a row of the model's ids."""
        known = Ragged.from_lengths(self.model_ids, self.word_lengths)
        return Ragged.concatenate([known, self._spellings(source.new_words).to(self.model_ids.device)])

    def as_model_text(self, context: Any, text: Ragged) -> Ragged:
        characters = context[text.values]
        return Ragged(characters.values, take(characters.offsets, text.offsets))

    def _values(self, scores: Tensor, text: Ragged | None = None) -> Tensor:
        return torch.stack(
            [scores, torch.zeros_like(scores) if text is None else text.lengths.float()], dim=1
        )

    def _spellings(self, words: Iterable[str]) -> Ragged:
        return Ragged.from_lists(self.model.vocabulary.ids(_characters(word)) for word in words)


def _characters(word: str) -> list[str]:
    """A mark of the word's start, and its characters. A stand-in is one symbol."""
    return [word] if stand_in_of(word) else [SPACER, *letters_of(word)]
