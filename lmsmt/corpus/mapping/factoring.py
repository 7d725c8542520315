"""Giving the words of one side their factors, from a sentence's annotations or else from training."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lmsmt.corpus.factors import Analysis, fuse, has_factors
from lmsmt.corpus.languages import stemmer_for
from lmsmt.corpus.raw.tokens import Token, letters_of
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.corpus.vocabulary import Vocabulary

_LAST_POSITION = 3


def analyses_of(words: Sequence[str], raw: Sequence[Token] | None, parse: Parse | None) -> list[Analysis]:
    """What the tokens and the parse of a sentence say of each of its words."""
    positions = [0]
    for token in (raw or [Token("")] * len(words))[1:]:
        positions.append(0 if token.gap else min(positions[-1] + 1, _LAST_POSITION))
    lemmas, tags = dict(parse.lemmas if parse else ()), [""] * len(words)
    for node in fitted(parse, words, raw).nodes if parse and parse.words else ():
        tags[node.start] = node.label  # A word's own node comes last.
    texts = [token.text for token in raw] if raw else words
    return [
        Analysis(lemmas.get(text, ""), tag, str(at))
        for text, tag, at in zip(texts, tags, positions, strict=False)
    ]


@dataclass(frozen=True)
class Factoring:
    """The factors of one side, and the most frequent analysis of each word of its training text."""

    names: tuple[str, ...] = ()
    language: str = ""
    backs_off: bool = False
    """An unknown word is replaced by the most frequent one with its lemma, or else with its stem."""
    reads_bars: bool = False
    """The training text was written as `word|lemma|tag`, so other text may be."""
    usual: dict[str, list[str]] = field(default_factory=dict)  # The most frequent word first.

    def learn(self, words: Iterable[str], analyses: Iterable[Analysis]) -> None:
        counts: dict[str, Counter[Analysis]] = defaultdict(Counter)
        for word, analysis in zip(words, analyses, strict=True):
            counts[word][analysis] += 1
        for word in sorted(counts, key=lambda word: -counts[word].total()):
            self.usual[word] = list(counts[word].most_common(1)[0][0])

    def fused(self, word: str, given: Analysis | None = None) -> str:
        """`word` fused with its factors.

        A factor that is not `given` is the word's usual one. A lemma that is still unknown is its stem.
        """
        usual = self.usual.get(word, Analysis())
        lemma, tag, position = (own or other for own, other in zip(given or usual, usual, strict=True))
        return fuse(
            word,
            Analysis(lemma or (self._stem(word) if "lemma" in self.names else ""), tag, position),
            self.names,
        )

    def known_form(self, word: str, given: Analysis, known: Vocabulary) -> str:
        """The fused word if it is `known`, or else the nearest that is.

        If none is, the word stays, to be copied.
        """
        if (fused := self.fused(word, given)) in known:
            return fused
        if word not in self.usual and self.backs_off and has_factors(word):
            word = self._by_lemma.get(given.lemma.lower()) or self._by_stem.get(self._stem(word), word)
        return self.fused(word) if word in self.usual else word

    @cached_property
    def _by_lemma(self) -> dict[str, str]:
        return {analysis[0].lower(): word for word, analysis in reversed(self.usual.items()) if analysis[0]}

    @cached_property
    def _by_stem(self) -> dict[str, str]:
        return {self._stem(word): word for word in reversed(self.usual) if has_factors(word)}

    @cached_property
    def _stemmer(self) -> Callable[[str], str]:
        return stemmer_for(self.language)

    def _stem(self, word: str) -> str:
        return self._stemmer(letters_of(word).lower())
