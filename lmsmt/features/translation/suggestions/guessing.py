"""Guessing at the translations of a word from its own links, its stem, near spellings and its parts."""

import math
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rapidfuzz.distance import Indel
from rapidfuzz.process import extract

from lmsmt.base.progress import silenced
from lmsmt.corpus.languages import stemmer_for
from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.links import AlignedBitext

Words = tuple[str, ...]
LinkCounts = dict[str, list[tuple[list[str], int]]]
"""For each source word, what it was linked to, and how often."""

_LONGEST_TRANSLATION = 3
_SHORTEST = 4  # Letters of a word that is looked up by its spelling, and of a part of a word.
_ENDING = 3  # The letters that tell whether a word is likely to be copied.
_SAME_START = 3  # Letters that a word shares with the near spellings that count.


class Guess(NamedTuple):
    """What speaks for one translation of a word."""

    log_probability: float
    distance: float  # From 0, for the word itself or its stem, to 1.


def count_links(corpus: AlignedBitext, words: Vocabularies) -> LinkCounts:
    """The commonest translations of each source word in lower case, among which may be none at all."""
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
            if is_plain(word) and len(own) <= _LONGEST_TRANSLATION and all(map(_is_wordlike, own)):
                counts[word][own] += 1
    return {word: [(list(each), n) for each, n in own.most_common(20)] for word, own in counts.items()}


@dataclass(frozen=True)
class Guesser:
    """Finds up to `size` translations by each way, through spellings of at least this `similarity`."""

    counts: LinkCounts
    language: str
    similarity: float
    size: int

    @cached_property
    def guesses(self) -> Callable[[str], dict[Words, Guess]]:
        """Tells the translations that a word may have. One that several ways lead to keeps the nearest."""

        @remembered
        def guesses(word: str) -> dict[Words, Guess]:
            found: dict[Words, Guess] = {}
            for distance, shares in (
                sorted(self._ways(word), key=lambda way: way[0]) if is_plain(word) else ()
            ):
                for words, share in shares:
                    found.setdefault(words, Guess(math.log(share), distance))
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
            plain, near, scorer=Indel.normalized_similarity, score_cutoff=self.similarity, limit=3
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
        return [(each, count / (counts.total() + 1)) for each, count in counts.most_common(self.size)]

    def words_seen_at_most(self, times: int) -> set[str]:
        """The known words that are so rare."""
        return {word for word, own in self.counts.items() if sum(n for _, n in own) <= times}

    def copy_odds(self, word: str) -> float:
        """The log of how much more often than other words the corpus copies those that end as `word` does."""
        return self._copy_odds.get(word[-_ENDING:], 0.0)

    @cached_property
    def _silent_share(self) -> float:
        """The share without a link, of the words that were seen once. An unknown word is like those."""
        rare = [own[0][0] for own in self.counts.values() if len(own) == 1 and own[0][1] == 1]
        return (rare.count([]) + 1) / (len(rare) + 2)

    @cached_property
    def _copy_odds(self) -> dict[str, float]:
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


def is_plain(word: str) -> bool:
    """Whether `word` is no name, number, symbol or stand-in."""
    return word[0].isalpha() and not word[0].isupper()


def _is_wordlike(word: str) -> bool:
    return "⟪" not in word and any(map(str.isalpha, word))


def _without_accents(word: str) -> str:
    return "".join(each for each in unicodedata.normalize("NFD", word) if not unicodedata.combining(each))
