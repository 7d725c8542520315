"""Finding the best pieces for source strings, from the shortest up."""

from collections.abc import Callable, Iterable
from heapq import nlargest

from lmsmt.base.tensors import Ragged
from lmsmt.corpus.raw.tokens import stand_in_of
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.channel.pieces import AlignmentStatistics, Piece, Words, as_tensors
from lmsmt.tables.align.links import AlignedBitext

_MOST_STRINGS = 200_000


class Proposer:
    """Finds the best pieces for source strings, by growing those of shorter strings.

    It remembers its results, since they depend on the words alone, and tuning asks again and again.
    """

    def __init__(
        self,
        statistics: AlignmentStatistics,
        vocabularies: Vocabularies,
        score: Callable[[AlignedBitext], list[float]],
        size: int,
        most_words: tuple[int, int],
    ) -> None:
        """Keep the best `size` pieces of each string, as `score` ranks them.

        `most_words` limits the target words of a piece that generate something, and all its target words.
        """
        self.statistics, self._score, self._size, self._most_words = statistics, score, size, most_words
        self._stand_ins = [
            {word: name for word, each in enumerate(side.words) if (name := stand_in_of(each))}
            for side in (vocabularies.source, vocabularies.target)
        ]
        self._best: dict[Words, list[Piece]] = {}

    def __call__(self, strings: Iterable[Words]) -> dict[Words, list[Piece]]:
        """The pieces to offer for each of `strings`. With each string, all its substrings must be given."""
        strings = set(strings)
        best = self._best = self._best if len(self._best) < _MOST_STRINGS else {}
        for length in sorted(set(map(len, strings))):
            # The candidates for all new strings of this length.
            new = {
                words: self._keeping_spans(words, self._grown(words))
                for words in sorted(strings)
                if len(words) == length and words not in best
            }
            # Score them in one batch, and keep the best of each string.
            sources = [words for words, own in new.items() for _ in own]
            pieces = [each for own in new.values() for each in own]
            scores = iter(
                self._score(AlignedBitext(Ragged.from_lists(sources), *as_tensors(pieces))) if pieces else ()
            )
            for words, own in new.items():
                best[words] = [
                    piece for _, piece in nlargest(self._size, [(next(scores), each) for each in own])
                ]
        return {words: self._keeping_spans(words, self._finished(words)) for words in strings}

    def _grown(self, words: Words) -> Iterable[Piece]:
        """The candidate pieces for `words`, from the best ones for the string without either end."""
        if len(words) == 1:
            return (Piece((each,), (0,), 0) for each in self.statistics.translations.get(words[0], []))
        ends = (words[1:], words[0], True), (words[:-1], words[-1], False)
        return (
            grown
            for rest, word, before in ends
            for piece in self._best[rest]
            for grown in self.statistics.grown(piece, word, before, self._most_words[0])
        )

    def _finished(self, words: Words) -> Iterable[Piece]:
        """The commonest seen chunks of `words`, and their best pieces with and without inserted words."""
        seen = self.statistics.seen.get(words, {})
        yield from nlargest(2 * self._size, seen, key=seen.__getitem__)
        for piece in self._best[words]:
            yield from self.statistics.padded(piece, self._most_words[1])

    def _keeping_spans(self, words: Words, pieces: Iterable[Piece]) -> list[Piece]:
        """The distinct `pieces` for `words` that neither lose a protected span nor invent one."""

        def spans(side: int, text: Words) -> list[str]:
            return sorted(filter(None, map(self._stand_ins[side].get, text)))

        wanted, distinct = spans(0, words), dict.fromkeys(pieces)
        return (
            [each for each in distinct if spans(1, each.target) == wanted]
            if any(self._stand_ins)
            else list(distinct)
        )
