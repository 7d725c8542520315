"""What a parallel corpus says of each word of a translation: translation and language model scores."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor, nn

from lmsmt.base.io.storage import load_tensors, save_tensors
from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.groups import count, maximum, order_best_first
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.word_translations import NULL, WordTranslations
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.ngrams import wrap_in_markers

WORD_SCORES, SOURCE_SCORES = 18, 5

_ORDER = 4
_FLOOR = -12.0  # Of log probabilities.
_LEAST_LINK = -9.0  # Of the sum of both log probabilities, for a link that is guessed.
_DIAGONAL = 2.0  # How much a guessed link loses at the far corner of the grid.


@dataclass(frozen=True)
class Scores(Record):
    """The translation and language model scores of each word, with a row for each translation."""

    links: Ragged  # The given ones, or else a guess.
    words: Ragged  # (word, WORD_SCORES)
    source_words: Ragged  # (word, SOURCE_SCORES)


class Background(nn.Module):
    """Word translation probabilities, and an n-gram model in each direction. It stays on the CPU."""

    def __init__(self, words: Vocabularies, table: WordTranslations, models: Sequence[NgramModel]) -> None:
        super().__init__()
        self.vocabularies, self.table = words, table
        self.ahead, self.back = models

    @classmethod
    def estimate(cls, corpus: AlignedBitext, words: Vocabularies) -> "Background":
        texts = (words.target.decode(side) for side in (corpus.target, corpus.target.reversed()))
        models = [NgramModel.build(estimate(text, _ORDER)) for text in texts]
        return cls(words, WordTranslations.estimate(corpus, words), models)

    @classmethod
    def load(cls, directory: Path) -> "Background":
        table = WordTranslations.from_state(load_tensors(directory / "translations.safetensors"), "")
        models = [NgramModel.load(directory / name) for name in ("ahead", "back")]
        return cls(Vocabularies.load(directory), table, models)

    def save(self, directory: Path) -> None:
        self.vocabularies.save(directory)
        save_tensors(directory / "translations.safetensors", self.table.state_dict())
        self.ahead.save(directory / "ahead")
        self.back.save(directory / "back")

    def forward(self, hypotheses: Sequence[Hypothesis]) -> Scores:
        """Score each word of `hypotheses` and of their sources. If any lacks links, all links are guessed."""
        texts = [each.words for each in hypotheses]
        source = self.vocabularies.source.encode(each.source or () for each in hypotheses)
        target = self.vocabularies.target.encode(texts)
        # Pair each word of a translation with each word of its source. `word` and `given` are (pair,).
        word, step = expand(take(source.lengths, target.rows))
        given = take(source.offsets, take(target.rows, word)) + step
        lexical = self._lexical(take(source.values, given), take(target.values, word))
        if all(each.links is not None for each in hypotheses):
            links = Ragged.from_lists((each.links or () for each in hypotheses), columns=2)
        else:
            links = _guess_links(source, target, given, word, lexical.sum(1))
        # Score the linked pairs, (link, 2), and each word of either side against the null word, (word,).
        linked_source, linked_word = AlignedBitext(source, target, links).linked_words()
        linked = self._lexical(take(source.values, linked_source), take(target.values, linked_word))

        lone_word = self._lexical(torch.full_like(target.values, NULL), target.values)[:, 0]
        lone_source = self._lexical(source.values, torch.full_like(source.values, NULL))[:, 1]
        # The WORD_SCORES columns, each (word,), and then the SOURCE_SCORES columns, each (source word,).
        words = [
            *_best(word, lexical, target),
            *_best(linked_word, linked, target),
            lone_word,
            take(self.table.target_totals, target.values).log1p(),
            *_fluency(self.ahead, texts).values.T,
            *_fluency(self.back, [text[::-1] for text in texts]).reversed().values.T,
            count(linked_word, len(target.values)),
            4 * take((source.lengths + 1) / (target.lengths + 1), target.rows).log(),
            *_repeats(hypotheses).T,
        ]
        source_words = [
            *_best(given, lexical, source),
            lone_source,
            take(self.table.source_totals, source.values).log1p(),
            count(linked_source, len(source.values)),
        ]
        return Scores(
            links, target.with_values(torch.stack(words, 1)), source.with_values(torch.stack(source_words, 1))
        )

    def _lexical(self, source: Tensor, target: Tensor) -> Tensor:
        """`(pair, 2)`: log p(target word | source word), and log p(source word | target word)."""
        both = self.table.target_given_source(source, target), self.table.source_given_target(source, target)
        return torch.stack(both, dim=1).log().clamp(min=_FLOOR)


def _best(owners: Tensor, scores: Tensor, text: Ragged) -> list[Tensor]:
    """Two `(word,)` tensors: the highest of each column of `scores: (pair, 2)` for each word of `text`.

    `owners: (pair,)` names the word of `text` in each pair.
    """
    return [maximum(owners, column, len(text.values), _FLOOR) for column in scores.T]


def _fluency(model: NgramModel, sentences: Sequence[Tokens]) -> Ragged:
    """`(word, 4)`: the log probability and longest known n-gram of each word, and of what follows it."""
    text = model.vocabulary.encode(sentences)
    scores, wrapped = model.word_scores(text), wrap_in_markers(text)
    lengths = wrapped.with_values(torch.stack(model.scan(wrapped)).gt(0).sum(0))
    lengths = lengths.ranges(lengths.offsets[:-1] + 1, lengths.offsets[1:])
    both = scores.with_values(torch.stack([scores.values.clamp(min=_FLOOR), lengths.values], dim=1))
    starts, ends = both.offsets[:-1], both.offsets[1:]
    own, following = both.ranges(starts, ends - 1), both.ranges(starts + 1, ends)
    return own.with_values(torch.cat([own.values, following.values], dim=1))


def _repeats(hypotheses: Sequence[Hypothesis]) -> Tensor:
    """`(word, 2)`: how often the translation has each word, and how often the source has it."""
    counts = (
        [(each.words.count(word), (each.source or ()).count(word)) for word in each.words]
        for each in hypotheses
    )
    return Ragged.from_lists(counts, columns=2).values.clamp(max=4)


def _guess_links(source: Ragged, target: Ragged, given: Tensor, word: Tensor, scores: Tensor) -> Ragged:
    """Link each word to its likeliest source word. The tensors are `(pair,)`, and `word` is sorted."""
    # The relative position of both words of each pair, from 0 to 1, for a bias towards the diagonal.
    places = [
        take((side.positions + 0.5) / take(side.lengths, side.rows), index)
        for side, index in ((source, given), (target, word))
    ]
    order = order_best_first(word, scores - _DIAGONAL * (places[0] - places[1]).abs())
    # The first pair of each word in that order is its best. It becomes a link unless it is too unlikely.
    is_first = word != word.roll(1)
    is_first[:1] = True
    best = take(order, pick(is_first & (take(scores, order) > _LEAST_LINK)))
    given, word = take(given, best), take(word, best)
    links = torch.stack([take(source.positions, given), take(target.positions, word)], dim=1)
    return Ragged.from_lengths(links, count(take(target.rows, word), len(target)))
