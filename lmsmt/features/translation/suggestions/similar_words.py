"""Translations for the words that the phrase table lacks, from known words that resemble them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.tensors import pick, take
from lmsmt.contract.feature import OptionSource, RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.suggestions.base import Suggestion, with_suggestions
from lmsmt.features.translation.suggestions.guessing import Guesser, LinkCounts, count_links, is_plain


@dataclass(frozen=True)
class SimilarWordsConfig:
    """How far a known word may be from an unknown one."""

    similarity: float = 0.75
    """The least share of their letters that two spellings have in common."""
    size: int = 4
    """The most translations that each known word offers."""
    rare: int = 0
    """A word that the corpus has at most so often gets the guesses too, beside its own translations."""

    def __post_init__(self) -> None:
        require(0 < self.similarity <= 1, "similarity must be above 0, and at most 1.")
        require_at_least(1, size=self.size)
        require_at_least(0, rare=self.rare)


@register("similar_words")
class SimilarWords(OptionSource, RuleFeature, LearntFeature):
    """For a word that the table lacks: the translations of its own links, its stem, near spellings and parts.

    The values count the words in lower case that are copied all the same, the guesses, their distance in
    spelling, and the words that are left without a translation. The last is the log of how much likelier
    than others the corpus' words are copied, if they end as the copied word does. A word with a capital
    is a name.
    """

    Config = SimilarWordsConfig
    initial_weights = (-0.3, 0.0, -0.5, -0.3, 0.05)
    needs_links = True

    def fit(self, data: TrainingData) -> None:
        self._use(count_links(data.corpus, self.vocabularies), next(iter(data.languages), ""))

    def save(self, directory: Path) -> None:
        write_json(
            directory / "links.json", {"language": self._guesser.language, "counts": self._guesser.counts}
        )

    def load(self, directory: Path) -> None:
        self._use(**read_json(directory / "links.json"))

    def _use(self, counts: LinkCounts, language: str) -> None:
        self._guesser = Guesser(counts, language, self.config.similarity, self.config.size)
        self._rare = self._guesser.words_seen_at_most(self.config.rare)

    def offer(self, context: Source, options: Options, helpers: Sequence[Any]) -> Options:
        copies = options[pick(options.is_copy)]
        places = list(zip(copies.sentence.tolist(), copies.start.tolist(), strict=True))
        if self._rare:
            sentences = enumerate(context.tokens)
            rare = {
                (row, at) for row, words in sentences for at, word in enumerate(words) if word in self._rare
            }
            places += sorted(rare - set(places))
        guesses = [self._guesser.guesses(context.tokens[row][at]) for row, at in places]
        found = [
            (row, Suggestion(at, at + 1, words, guess.log_probability))
            for (row, at), own in zip(places, guesses, strict=True)
            for words, guess in own.items()
            if words
        ]
        # (word,): the log probability that a word has no translation, if the table lacks it.
        silence = torch.full((len(context.words.values) + 1,), -torch.inf, device=options.start.device)
        silence[copies.cuts(context)[0]] = silence.new_tensor(
            [own[()].log_probability if () in own else -math.inf for own in guesses[: len(copies)]]
        )
        return with_suggestions(_with_silent_words(options, silence, context), found, context)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        rows = pick((options.is_copy | options.is_offered) & (options.covered == 1))
        own, values = options[rows], []
        columns = (
            own.sentence.tolist(),
            own.start.tolist(),
            own.is_copy.tolist(),
            context.strings(own.target.words),
        )
        for row, at, is_copy, words in zip(*columns, strict=True):
            word = context.tokens[row][at]
            guess = None if is_copy else self._guesser.guesses(word).get(tuple(words))
            is_copy = is_copy and is_plain(word)
            odds = self._guesser.copy_odds(word) if is_copy else 0
            values.append([is_copy, bool(guess), guess.distance if guess else 0, 0, odds])
        found = torch.tensor(values, dtype=torch.float32, device=rows.device).view(-1, self.size)
        found = found.new_zeros(len(options), self.size).index_copy_(0, rows, found)
        # An offered pair of words has a silent one if no link starts from the second.
        links = options.target.links
        found[:, 3] = (
            options.is_offered & (options.covered == 2) & (links.sum(links.values[:, 0].long()) == 0)
        )
        return found


def _with_silent_words(options: Options, silence: Tensor, context: Source) -> Options:
    """`options`, and those of single words again, each taking in a next word that may have no translation.

    An option cannot be empty, so such a word goes with its neighbour.
    """
    has_next = options.end < take(context.words.lengths, options.sentence)
    scores = take(silence, options.cuts(context)[1])  # (option,)
    is_table = ~(options.is_copy | options.is_offered) & (options.gap_count == 0)
    rows = pick(is_table & (options.covered == 1) & has_next & (scores > -torch.inf))
    own = options[rows]
    target = replace(own.target, scores=own.target.scores + take(scores, rows)[:, None], count=0 * rows)
    return Options.concatenate([options, options.offered(own.sentence, own.start, own.end + 1, target)])
