"""The Unicode form in which a text writes its accents. The models see them composed."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import regex

_ACCENTED = regex.compile(r"\P{M}\p{M}+|[\p{NFD_QC=N}--\p{Hangul}]|\p{Hangul}+", regex.VERSION1)


@dataclass(frozen=True)
class UnicodeForm:
    """How a text writes each accented letter. Real texts compose some and decompose others."""

    letters: Mapping[str, str] = field(default_factory=dict)  # By their composed form.
    decomposes: bool = False  # The letters that the text lacks.

    @classmethod
    def of(cls, lines: Iterable[str]) -> "UnicodeForm":
        """The commonest form of each letter in `lines`, which are as the file has them."""
        counts = Counter(letter for line in lines if not line.isascii() for letter in _ACCENTED.findall(line))
        letters = {unicodedata.normalize("NFC", each): each for each, _ in reversed(counts.most_common())}
        votes = [own != composed for composed, own in letters.items() if _decomposed(composed) != composed]
        decomposes = 2 * sum(votes) > len(votes)
        # Only what departs from the rule is kept.
        rule = _decomposed if decomposes else str
        return cls({composed: own for composed, own in letters.items() if own != rule(composed)}, decomposes)

    def __call__(self, line: str) -> str:
        """A line with composed accents, as the text would write it."""
        if not (self.letters or self.decomposes):
            return line
        rule = _decomposed if self.decomposes else str
        return _ACCENTED.sub(lambda found: self.letters.get(found[0]) or rule(found[0]), line)


def _decomposed(text: str) -> str:
    return unicodedata.normalize("NFD", text)
