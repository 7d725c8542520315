"""Undoing and restoring the capital letter that starts a sentence."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

_WORD = re.compile(r"\w+")


@dataclass(frozen=True)
class Truecaser:
    """Lowers a line's first word if the word is usually lower case elsewhere."""

    lower_case_words: frozenset[str] = frozenset()
    capitalizes: bool = False
    """Whether lines of this language start with a capital."""

    @classmethod
    def train(cls, lines: Iterable[str]) -> "Truecaser":
        inside: Counter[str] = Counter()
        capital_starts = 0
        for line in lines:
            if words := _WORD.findall(line):
                capital_starts += words[0][0].isupper() - words[0][0].islower()
                inside.update(words[1:])
        lower = (
            word for word, count in inside.items() if word[0].islower() and count >= inside[_upper(word)]
        )
        # A few Latin words in an uncased script say nothing about how its lines start.
        cased = sum(count for word, count in inside.items() if word[0].islower())
        return cls(frozenset(lower), capital_starts > 0 and 2 * cased >= inside.total())

    def truecase(self, line: str) -> str:
        """`The cat` becomes `the cat`, and `Tom runs` stays."""

        def lower(match: re.Match[str]) -> str:
            word = match[0][0].lower() + match[0][1:]
            return word if word in self.lower_case_words else match[0]

        return _WORD.sub(lower, line, count=1) if self.capitalizes else line

    def restore(self, line: str) -> str:
        """Start the line as the training text does."""
        return _WORD.sub(lambda match: _upper(match[0]), line, count=1) if self.capitalizes else line


def _upper(word: str) -> str:
    return word[0].title() + word[1:]
