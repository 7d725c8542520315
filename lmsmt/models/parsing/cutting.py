"""Cutting raw text into words like those of a treebank, by the frequencies of its own."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import regex

from lmsmt.models.parsing.treebank import Treebank

_UNSPACED = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
# The places where a word may end: around each symbol and each letter of a script without spaces, and
# before the
# last letter ahead of an apostrophe, as in "do n't".
_ATOM = regex.compile(rf"(?V1)[\w--[{_UNSPACED}]]+?(?=\w['’]\w)|[\w--[{_UNSPACED}]]+|\X")
_WHOLE = regex.compile(r"\w(?:[^'’]*\w)?|\X")  # What an unknown word may look like.
_UNKNOWN_COST, _ATOM_COST, _MOST_ATOMS = 14.0, 3.0, 24


@dataclass(frozen=True)
class Cutter:
    """Finds the cheapest words. A known one costs minus the logarithm of its frequency."""

    counts: Mapping[str, int]

    @classmethod
    def of(cls, treebank: Treebank) -> "Cutter":
        return cls(Counter(_plain(word.form) for words in treebank for word in words))

    def __call__(self, line: str) -> list[tuple[int, str]]:
        """Each word, after the place where it starts."""
        return [
            (chunk.start() + start, chunk[0][start:end])
            for chunk in regex.finditer(r"\S(?:.*\S)?" if self._has_spaces else r"\S+", line)
            for start, end in pairwise(self._cuts(chunk[0]))
            if not chunk[0][start:end].isspace()
        ]

    def respelt(self, tokens: Sequence[str]) -> list[str]:
        """Given tokens, with the treebank's cut where they have another: `don 't` is read as `do n't`."""
        words = list(tokens)
        for at in range(1, len(words)):
            if (
                words[at][:1] in "'’"
                and _plain(words[at]) not in self.counts
                and len(pair := self(words[at - 1] + words[at])) == 2
            ):
                words[at - 1 : at + 1] = [word for _, word in pair]
        return words

    @cached_property
    def _total(self) -> int:
        return sum(self.counts.values())

    @cached_property
    def _has_spaces(self) -> bool:
        """Whether words may hold spaces, as those of Vietnamese do. Only a known word then does."""
        return any(" " in word for word in self.counts)

    def _cuts(self, chunk: str) -> list[int]:
        places = [0, *(atom.end() for atom in _ATOM.finditer(chunk))]
        best = [(0.0, 0)]  # For each place, the least cost up to it, and where the last word then starts.
        for end in range(1, len(places)):
            starts = range(max(end - _MOST_ATOMS, 0), end)
            best.append(
                min((best[at][0] + self._cost(chunk, places[at], places[end], end - at), at) for at in starts)
            )
        cuts = [len(places) - 1]
        while cuts[-1]:
            cuts.append(best[cuts[-1]][1])
        return [places[at] for at in reversed(cuts)]

    def _cost(self, chunk: str, start: int, end: int, atoms: int) -> float:
        word = chunk[start:end]
        if count := self.counts.get(_plain(word)):
            return math.log(self._total / count)
        if self._has_spaces and any(map(str.isspace, word)):
            return 0 if atoms == 1 else math.inf
        return _UNKNOWN_COST + _ATOM_COST * (atoms - 1) if atoms == 1 or _WHOLE.fullmatch(word) else math.inf


def _plain(word: str) -> str:
    return word.lower().replace("’", "'")
