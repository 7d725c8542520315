"""The forms that words usually have, and the capitals that a language writes."""

import unicodedata
from collections import Counter
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import compress, count

from lmsmt.corpus.raw.memory import remembered
from lmsmt.corpus.raw.sentences import SentenceFinder, ends_like_sentence
from lmsmt.corpus.raw.tokens import Kind, Token

_DOTTED = ("az", "crh", "gag", "tr")  # Languages in which i and ı have a capital each.
_RARELY = 0.02


@dataclass(frozen=True)
class Casing:
    """What has been learnt about the case of a text."""

    language: str = ""  # As `base_language` gives it.
    counts: Mapping[str, int] = field(default_factory=dict)
    """How often each form of a cased word occurs, not counting a capital that opens a sentence."""
    capital_share: float = 0.0
    """The share that starts with a capital, of the lines that start with a word."""
    is_headings: bool = False
    """Every line starts with a capital, though most are no sentences. The capital is then its style."""

    @classmethod
    def train(cls, lines: Sequence[Sequence[Token]], language: str, sentences: SentenceFinder) -> "Casing":
        counts: Counter[str] = Counter()
        starts: list[bool] = []
        for tokens in lines:
            openings = [each.word for each in sentences.openings(tokens)]
            if openings and tokens[openings[0]].kind == Kind.WORD:
                starts.append(tokens[openings[0]].text[0].istitle())
            words = _cased_words(tokens)
            shouts, opening = bool(words) and is_shouted(tokens), set(openings)
            for at in words:
                text = tokens[at].text
                counts[text] += text.islower() or not (shouts or at in opening)
        is_headings = bool(starts) and all(starts) and 2 * sum(map(ends_like_sentence, lines)) < len(lines)
        return cls(language, dict(counts), round(sum(starts) / max(len(starts), 1), 4), is_headings)

    @property
    def has_capitals(self) -> bool:
        """Whether the text starts lines with capitals at all. Text that was put in lower case does not."""
        return self.capital_share > _RARELY

    def in_usual_case(self, tokens: Sequence[Token], sentences: SentenceFinder) -> list[Token]:
        """A line's tokens, less the capitals that they owe to their place or to the style of the line."""
        usual = list(tokens)
        words = _cased_words(tokens)
        if not words:
            return usual
        openings = {each.word for each in sentences.openings(tokens)}
        is_title = not any(tokens[at].text.islower() for at in words)
        shouts = is_title and is_shouted(tokens)
        for at in words:
            text = tokens[at].text
            is_new = text not in self.counts
            # Here the case tells nothing, so take the commonest of all the word's forms.
            if (shouts and len(words) > 1) or (is_new and (shouts or text.islower())):
                usual[at] = tokens[at].with_text(self.commonest(text))
            elif at in openings or (is_new and is_title):
                # Only the first capital is in question.
                usual[at] = tokens[at].with_text(self.commonest(text, (text, self.uncapitalized(text))))
        return usual

    def commonest(self, word: str, among: Container[str] | None = None) -> str:
        """The form that a word most often has."""
        for form in self._forms.get(self.upper(word), ()):
            if among is None or form in among:
                return form
        return word

    def capitalized(self, word: str) -> str:
        """`word` with a capital first letter. One such as `iPhone`, which has a capital, stays as it is."""
        if not word.islower():
            return word
        if self.language == "nl" and word.startswith("ij"):
            return "IJ" + word[2:]
        return ("İ" if word[0] == "i" and self.language in _DOTTED else word[0].title()) + word[1:]

    def uncapitalized(self, word: str) -> str:
        """Undo `capitalized`."""
        lower = self._lower(word)
        return lower if self.capitalized(lower) == word else word

    def upper(self, word: str) -> str:
        """`word` all in capitals. Greek leaves out its accents there."""
        word = word.replace("i", "İ").upper() if self.language in _DOTTED else word.upper()
        if self.language == "el":
            return unicodedata.normalize("NFC", unicodedata.normalize("NFD", word).replace("\u0301", ""))
        return word

    def _lower(self, word: str) -> str:
        return (word.replace("I", "ı").replace("İ", "i") if self.language in _DOTTED else word).lower()

    @cached_property
    def _forms(self) -> dict[str, list[str]]:
        """The forms of each word, the commonest first. Of equals, that in lower case comes first."""
        forms: dict[str, list[str]] = {}
        for form in sorted(self.counts, key=lambda form: (self.counts[form], form), reverse=True):
            forms.setdefault(self.upper(form), []).append(form)
        return forms


def is_cased(word: str) -> bool:
    """Whether any letter of `word` has two cases."""
    return word.lower() != word.upper()


def is_shouted(tokens: Iterable[Token]) -> bool:
    """Whether the words of a line are all in capitals."""
    letters = "".join([text for text, kind, _ in tokens if kind == Kind.WORD])
    return len(letters) > 1 and letters.isupper() and all(map(is_cased, filter(str.isalpha, letters)))


def _cased_words(tokens: Iterable[Token]) -> list[int]:
    """The positions of the words that have a case."""
    return list(compress(count(), map(_is_cased_word, tokens)))


@remembered
def _is_cased_word(token: Token) -> bool:
    return token.kind == Kind.WORD and is_cased(token.text)
