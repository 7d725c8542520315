"""Translations for the words that the phrase table lacks, from known words that resemble them."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import torch
from rapidfuzz.distance import Indel
from rapidfuzz.process import extract
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.atomic import read_json, write_json
from lmsmt.base.progress import silenced
from lmsmt.base.tensors import pick, take
from lmsmt.contract.feature import OptionSource, RuleFeature
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.languages import stemmer_for
from lmsmt.corpus.raw.memory import remembered
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.features.translation.suggestions.base import Suggestion, with_suggestions

Words = tuple[str, ...]

_LONGEST_TRANSLATION = 3
_SHORTEST = 4  # Letters of a word that is looked up by its spelling, and of a part of a word.
_ENDING = 3  # The letters that tell whether a word is likely to be copied.
_SAME_START = 3  # Letters that a word shares with the near spellings that count.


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


class _Guess(NamedTuple):
    log_probability: float
    distance: float  # From 0, for the word itself or its stem, to 1.


@register("similar_words")
class SimilarWords(OptionSource, RuleFeature, LearntFeature):
    """For a word that the table lacks: the translations of its own links, its stem, near spellings and parts.

    The values count the words in lower case that are copied all the same, the guesses, their distance in
    spelling, and the words that are left without a translation. The last is the log of how much likelier
    than others the corpus' rare words are copied, if they end as the copied word does. A word with a capital
    is a name.
    """

    Config = SimilarWordsConfig
    initial_weights = (-0.3, 0.0, -0.5, -0.3, 0.05)
    needs_links = True

    language: str
    counts: dict[
        str, list[tuple[list[str], int]]
    ]  # For each source word, what it was linked to, and how often.

    def fit(self, data: TrainingData) -> None:
        corpus, words = data.corpus, self.vocabularies
        counts: dict[str, Counter[Words]] = defaultdict(Counter)
        sentences = (
            words.source.decode(corpus.source),
            words.target.decode(corpus.target),
            corpus.links.tolist(),
        )
        for source, target, links in zip(*sentences, strict=True):
            linked = defaultdict(list)
            for i, j in links:
                linked[i].append(j)
            for at, word in enumerate(source):
                own = tuple(target[j] for j in sorted(linked[at]))
                if _is_plain(word) and len(own) <= _LONGEST_TRANSLATION and all(map(_is_wordlike, own)):
                    counts[word][own] += 1
        self.language = next(iter(data.languages), "")
        self.counts = {
            word: [(list(each), n) for each, n in own.most_common(20)] for word, own in counts.items()
        }

    def save(self, directory: Path) -> None:
        write_json(directory / "links.json", {"language": self.language, "counts": self.counts})

    def load(self, directory: Path) -> None:
        stored = read_json(directory / "links.json")
        self.language, self.counts = stored["language"], stored["counts"]

    def offer(self, context: Source, options: Options, helpers: Sequence[Any]) -> Options:
        copies = options[pick(options.is_copy)]
        places = list(zip(copies.sentence.tolist(), copies.start.tolist(), strict=True))
        if self._rare:
            sentences = enumerate(context.tokens)
            rare = {
                (row, at) for row, words in sentences for at, word in enumerate(words) if word in self._rare
            }
            places += sorted(rare - set(places))
        guesses = [self._guesses(context.tokens[row][at]) for row, at in places]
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
            guess = None if is_copy else self._guesses(word).get(tuple(words))
            is_copy = is_copy and _is_plain(word)
            odds = self._copy_odds.get(word[-_ENDING:], 0) if is_copy else 0
            values.append([is_copy, bool(guess), guess.distance if guess else 0, 0, odds])
        found = torch.tensor(values, dtype=torch.float32, device=rows.device).view(-1, self.size)
        found = found.new_zeros(len(options), self.size).index_copy_(0, rows, found)
        # An offered pair of words has a silent one if no link starts from the second.
        links = options.target.links
        found[:, 3] = (
            options.is_offered & (options.covered == 2) & (links.sum(links.values[:, 0].long()) == 0)
        )
        return found

    @cached_property
    def _guesses(self) -> Callable[[str], dict[Words, _Guess]]:
        """Tells the translations that a word may have. One that several ways lead to keeps the nearest."""

        @remembered
        def guesses(word: str) -> dict[Words, _Guess]:
            found: dict[Words, _Guess] = {}
            for distance, shares in (
                sorted(self._ways(word), key=lambda way: way[0]) if _is_plain(word) else ()
            ):
                for words, share in shares:
                    found.setdefault(words, _Guess(math.log(share), distance))
            return found

        return guesses

    def _ways(self, word: str) -> Iterator[tuple[float, list[tuple[Words, float]]]]:
        """For each way to a translation of `word`: its distance, and its translations with their shares."""
        yield 0, self._translations([word])
        yield 0.05, self._translations(self._by_stem.get(self._stem(word), ()))
        yield 1, [((), self._silent_share)]
        if len(plain := _without_accents(word)) < _SHORTEST:
            return
        near = self._by_start.get(plain[:_SAME_START], {})
        for _, similarity, known in extract(
            plain, near, scorer=Indel.normalized_similarity, score_cutoff=self.config.similarity, limit=3
        ):
            yield max(1 - similarity, 0.05), self._translations([known])
        for cut in range(_SHORTEST, len(word) - _SHORTEST + 1):
            first, second = (self._translations([each.strip("-")])[:1] for each in (word[:cut], word[cut:]))
            if first and second and first[0][0] and second[0][0]:
                yield 0.1, [(first[0][0] + second[0][0], first[0][1] * second[0][1])]

    def _translations(self, words: Sequence[str]) -> list[tuple[Words, float]]:
        """The commonest translations of these known words together. One unseen more is counted."""
        counts = Counter[Words]()
        for word in words:
            counts.update({tuple(each): count for each, count in self.counts.get(word, ())})
        return [(each, count / (counts.total() + 1)) for each, count in counts.most_common(self.config.size)]

    @cached_property
    def _rare(self) -> set[str]:
        return {word for word, own in self.counts.items() if sum(n for _, n in own) <= self.config.rare}

    @cached_property
    def _silent_share(self) -> float:
        """The share without a link, of the words that were seen once. An unknown word is like those."""
        rare = [own[0][0] for own in self.counts.values() if len(own) == 1 and own[0][1] == 1]
        return (rare.count([]) + 1) / (len(rare) + 2)

    @cached_property
    def _copy_odds(self) -> dict[str, float]:
        """For each ending: the log of how much more often than other words those with it are copied."""
        seen, copied = Counter[str](), Counter[str]()
        for word, own in self.counts.items():
            seen[word[-_ENDING:]] += 1
            copied[word[-_ENDING:]] += word in own[0][0]
        share = (copied.total() + 1) / (seen.total() + 2)
        # One copy is added to each ending, among as many words as that takes on average.
        return {
            ending: math.log((copied[ending] + 1) / (count * share + 1)) for ending, count in seen.items()
        }

    @cached_property
    def _stem(self) -> Callable[[str], str]:
        with silenced():  # A language without a stemmer still has near spellings.
            return stemmer_for(self.language)

    @cached_property
    def _by_stem(self) -> dict[str, list[str]]:
        found = defaultdict(list)
        for word in self.counts:
            found[self._stem(word)].append(word)
        return dict(found)

    @cached_property
    def _by_start(self) -> dict[str, dict[str, str]]:
        """The known words with their letters without accents, by the first of those."""
        found: dict[str, dict[str, str]] = defaultdict(dict)
        for word in self.counts:
            plain = _without_accents(word)
            found[plain[:_SAME_START]][word] = plain
        return dict(found)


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


def _is_plain(word: str) -> bool:
    """Whether `word` is no name, number, symbol or stand-in."""
    return word[0].isalpha() and not word[0].isupper()


def _is_wordlike(word: str) -> bool:
    return "⟪" not in word and any(map(str.isalpha, word))


def _without_accents(word: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFD", word) if not unicodedata.combining(each))
