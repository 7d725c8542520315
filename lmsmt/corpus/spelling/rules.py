"""Rules that respell the words of a text, such as `qui` to `ki`."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import regex

from lmsmt.base.errors import require
from lmsmt.base.io.text import describe, normalize
from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.readers.tabular.delimited import read_term_rows

Rule = tuple[str, str]
"""Letters in lower case, and those that replace them. In the first, `^` and `$` are the edges of a word."""

# A word stands between spaces, with any punctuation around it. So no address or placeholder holds one.
WORD = regex.compile(
    r"""(?<=(?:^|\s)[\p{Pi}\p{Ps}\p{Pd}"¿¡]{0,3})[\p{L}\p{M}+'’:]*\p{L}[\p{L}\p{M}+'’]*(?=[\p{P}]{0,4}(?:\s|$))"""
)
_HEADINGS = {("old", "new"), ("from", "to")}


@dataclass(frozen=True)
class Respelling:
    """A user's rules for all words, and then learnt ones, which spare the words that are `kept`."""

    given: Sequence[Rule] = ()
    learnt: Sequence[Rule] = ()
    kept: frozenset[str] = frozenset()

    def __call__(self, line: str) -> str:
        """`line` with all its words respelt. A word keeps its capitals."""
        return WORD.sub(lambda found: self._word(found[0]), line) if self.given or self.learnt else line

    @cached_property
    def _word(self) -> Callable[[str], str]:
        @remembered
        def respelt(word: str) -> str:
            new = applied(self.given, word.lower())
            new = new if new in self.kept else applied(self.learnt, new)
            if new == word.lower() or not new:
                return word
            return (
                new.upper()
                if word.isupper() and len(word) > 1
                else new
                if word.islower()
                else new.capitalize()
            )

        return respelt


def applied(rules: Iterable[Rule], word: str) -> str:
    """A word in lower case after each of the `rules` in turn."""
    for old, new in rules:
        word = f"^{word}$".replace(old, "^" * old.startswith("^") + new + "$" * old.endswith("$"))[1:-1]
    return word


def words_of(lines: Iterable[str]) -> Iterable[str]:
    """The words that rules would apply to, in lower case."""
    return (word for line in lines for word in WORD.findall(line.lower()))


def read_rules(path: Path, encoding: str | None) -> list[Rule]:
    """The rules of a table with the old and the new letters in each row. A row without new ones deletes."""
    rules = []
    for line, cells in read_term_rows(path, encoding):
        old, new = (normalize(cell).lower() for cell in [*cells, ""][:2])
        require(
            len(cells) <= 2 and bool(old.strip("^$")) and " " not in old + new and not set(old) & set(",;`"),
            f"{describe(path)}, line {line}: this is no rule. Write the old letters, a tab and the new ones.",
        )
        require(
            (new, old) not in _HEADINGS,
            f"{describe(path)}, line {line}: the old letters must come first. Swap the columns.",
        )
        rules += [(old, new)] * ((old, new) not in _HEADINGS)
    require(bool(rules), f"{describe(path)} has no rules. Check the path.")
    return rules
