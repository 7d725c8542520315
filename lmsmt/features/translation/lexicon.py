"""Features of word translation probabilities that look at all word pairs, linked or not."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.storage import load_tensors
from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.contract.feature import RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import known_only
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.align.word_translations import NULL, WordTranslations


class LexiconFeature(RuleFeature, LearntFeature):
    """A rule feature over word translation probabilities, which it counts from the links of the corpus.

    A copied word has the values 0.
    """

    table: WordTranslations

    def fit(self, data: TrainingData) -> None:
        self.table = WordTranslations.estimate(data.corpus, self.vocabularies)

    def load(self, directory: Path) -> None:
        self.table = WordTranslations.from_state(load_tensors(directory / "parameters.safetensors"), "table.")

    def distinct_pairs(self, context: Source, options: Options) -> tuple[Ragged, Ragged, Tensor]:
        """The source and the target words of each distinct phrase pair, and `(option,)` rows of those."""
        first, rows = options.distinct()
        pairs = options[first].as_pairs(context, self.vocabularies.target)
        return pairs.source, pairs.target, rows

    def of_source(self, word: Tensor, given: Tensor) -> Tensor:
        return self.table.source_given_target(word, given)

    def of_target(self, word: Tensor, given: Tensor) -> Tensor:
        return self.table.target_given_source(given, word)


def _explanations(probability: Callable[[Tensor, Tensor], Tensor], words: Tensor, given: Ragged) -> Ragged:
    """The probability of each of `words: (row,)` given each word of its row of `given`, and given NULL."""
    given = given.appended(NULL)
    return given.with_values(probability(take(words, given.rows), given.values))


@register("local_lexicon")
class LocalLexicon(LexiconFeature):
    """Model 1 within each phrase pair (Imamura et al. 2004): of its source words, and of its target words."""

    initial_weights = (0.02, 0.02)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        source, target, rows = self.distinct_pairs(context, options)
        values = []
        for probability, words, given in ((self.of_source, source, target), (self.of_target, target, source)):
            each = _explanations(probability, words.values, given[words.rows])
            values.append(words.sum(each.sum(each.values).log()))
        return take(torch.stack(values, dim=1), rows) * ~options.is_copy[:, None]


@dataclass(frozen=True)
class InsertionConfig:
    """When a word counts as unexplained."""

    threshold: float = 0.02
    """A word is explained if a word of the other side, or the null word, gives it this probability."""

    def __post_init__(self) -> None:
        require(0 < self.threshold <= 1, "threshold must be above 0 and at most 1.")


@register("insertions_deletions")
class InsertionsAndDeletions(LexiconFeature):
    """The number of target words that nothing in the source sentence explains, and of source words that
    nothing in their phrase pair does (Watanabe, Tsukada and Isozaki 2006)."""

    Config = InsertionConfig
    initial_weights = (-0.02, -0.02)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        words = known_only(options.target.words, self.vocabularies.target)
        # Each distinct pair of a sentence and a target word is held against the whole source once.
        keys, word = ((take(options.sentence, words.rows) << 32) + words.values).unique(return_inverse=True)
        inserted = self._unexplained(self.of_target, keys & 0xFFFFFFFF, context.words[keys >> 32])
        source, target, rows = self.distinct_pairs(context, options)
        # (source word,) of the distinct phrase pairs, each held against its own pair's target words.
        deleted = self._unexplained(self.of_source, source.values, target[source.rows])
        values = torch.stack([words.sum(take(inserted, word)), take(source.sum(deleted), rows)], dim=1)
        return values * ~options.is_copy[:, None]

    def _unexplained(
        self, probability: Callable[[Tensor, Tensor], Tensor], words: Tensor, given: Ragged
    ) -> Tensor:
        """`(row,)`: 1 where neither NULL nor a word of `given` makes the row's word likely enough, else 0."""
        each = _explanations(probability, words, given)
        return (maximum(each.rows, each.values, len(each), 0.0) < self.config.threshold).float()
