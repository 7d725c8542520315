"""The base class of features that suggest translations, which turns their suggestions into options."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lmsmt.base.sharing import LastBatch
from lmsmt.base.tensors import Ragged
from lmsmt.contract.feature import OptionSource, RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.raw.tokens import Token, letters_of, stand_in_of
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.phrases.table import Translations


class Suggestion(NamedTuple):
    """A translation of the source words from `start` up to `end`."""

    start: int
    end: int
    words: tuple[str, ...]
    log_probability: float  # It stands in for all scores of the phrase table.


class SuggestingFeature(OptionSource, RuleFeature, LearntFeature):
    """A source of options for suggested words. Subclasses implement `suggest`.

    The value is the number of options that do not come from the phrase table.
    """

    initial_weights = (0.0,)
    needs_links = False
    memorizes = False
    takes_gaps = True

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self._last_batch = LastBatch[list[list[Suggestion]]]()

    def suggest(self, sentences: Sequence[Tokens]) -> list[list[Suggestion]]:
        """The suggested translations for spans of each of `sentences`."""
        raise NotImplementedError

    def unknown_words(self, tokens: Tokens) -> list[tuple[int, str]]:
        """The position and the spelling of each word that the corpus lacks, unless it is a protected span."""
        known = self.vocabularies.source
        return [
            (at, raw_tokens(tokens)[at].text)
            for at, word in enumerate(tokens)
            if word not in known and not stand_in_of(word)
        ]

    def suggestions(self, sentences: Sequence[Tokens]) -> list[list[Suggestion]]:
        """The result of `suggest`, which is computed once for a batch."""
        return self._last_batch.result(self.suggest, sentences)

    def extra_words(self, sentences: Sequence[Tokens]) -> Iterable[str]:
        return (word for found in self.suggestions(sentences) for each in found for word in each.words)

    def score_rules(self, context: Source, options: Options) -> Tensor:
        return options.is_offered[:, None].float()

    def offer(self, context: Source, options: Options, helpers: Sequence[Any]) -> Options:
        found = [(row, each) for row, own in enumerate(self.suggestions(context.tokens)) for each in own]
        return with_suggestions(options, found, context)


def with_suggestions(options: Options, found: Sequence[tuple[int, Suggestion]], context: Source) -> Options:
    """`options`, and a new one for each suggestion that was `found` for a sentence."""
    if not found:
        return options
    sentence, start, end = options.start.new_tensor([(row, each.start, each.end) for row, each in found]).T
    words = Ragged.from_lists(context.ids(each.words) for _, each in found)
    links = Ragged.from_lists((_links(each) for _, each in found), columns=2)
    scores = options.target.scores.new_tensor([[each.log_probability] for _, each in found])
    scores = scores.expand(-1, options.target.scores.shape[1])
    target = Translations(words.to(start.device), links.to(start.device), scores, torch.zeros_like(start))
    return Options.concatenate([options, options.offered(sentence, start, end, target)])


def raw_tokens(tokens: Tokens) -> Sequence[Token]:
    """What the user wrote for each word."""
    return (
        tokens.raw
        if isinstance(tokens, Annotated) and tokens.raw
        else [Token(letters_of(word)) for word in tokens]
    )


def _links(suggestion: Suggestion) -> list[tuple[int, int]]:
    """Word links for `suggestion`. They run along the diagonal, so that every word has one."""
    sizes = suggestion.end - suggestion.start, len(suggestion.words)
    return [(step * sizes[0] // max(sizes), step * sizes[1] // max(sizes)) for step in range(max(sizes))]
