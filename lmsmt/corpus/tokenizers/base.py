"""What every tokeniser offers, and the one for text that is tokenised already."""

from collections.abc import Sequence
from dataclasses import asdict, astuple
from pathlib import Path
from typing import Any, ClassVar

from lmsmt.base.io.atomic import interpreting, read_json, write_json
from lmsmt.base.io.text import split_tokens
from lmsmt.corpus.raw.tokens import Token
from lmsmt.corpus.spelling.rules import Respelling
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.corpus.tokenizers.truecasing import Truecaser

_FILE = "tokenizer.json"


class Tokenizer:
    """The base of all tokenisers, and the one for tokenised text: spaces part the tokens, and case stays."""

    kind: ClassVar[str] = "none"
    """What a stored tokeniser of this class is called."""
    reads_raw_text: ClassVar[bool] = False
    _classes: ClassVar[dict[str, type["Tokenizer"]]] = {}

    def __init_subclass__(cls) -> None:
        Tokenizer._classes.setdefault(cls.kind, cls)

    def __init__(self, language: str, truecaser: Truecaser | None = None) -> None:
        self.language = language
        self.truecaser = truecaser or Truecaser()
        self.respelling = Respelling()  # Of each line that it reads.
        self.form = UnicodeForm()  # Of each line that it writes.

    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        """Learn from the training text whatever this kind of tokeniser needs."""

    def tokenize(self, line: str) -> list[str]:
        """The tokens of a line that the text reader has normalised."""
        return self._split(self.truecaser.truecase(self.respelling(line)))

    def tokenize_term(self, term: str) -> list[str]:
        """The tokens of some words from inside a sentence, in the case that they have."""
        return self._split(term)

    def detokenize(self, tokens: Sequence[str]) -> str:
        """Text as a person would write it."""
        return self.form(self.truecaser.restore(self._join(tokens)))

    def spell(self, tokens: Sequence[str]) -> list[str] | None:
        """The characters of each token, with their spaces, if a parser should see those instead."""
        return None

    def scan(self, line: str) -> list[Token]:
        """The tokens of a line, with all that is known of them."""
        return self.read(self.tokenize(line))

    def read(self, tokens: Sequence[str]) -> list[Token]:
        """The `Token`s, with all that is known of them, of the strings that `tokenize` gave."""
        return list(map(Token, tokens))

    def write(self, tokens: Sequence[Token]) -> list[str]:
        """Each `Token` as the string that `tokenize` would give. This undoes `read`."""
        return [token.text for token in tokens]

    def text_of(self, tokens: Sequence[Token]) -> str:
        """The line of tokens from `read` or `scan`."""
        return self.detokenize(self.write(tokens))

    def save(self, directory: Path) -> None:
        given, learnt, kept = astuple(self.respelling)
        orthography = {"form": asdict(self.form), "respelling": [given, learnt, sorted(kept)]}
        write_json(
            directory / _FILE, {"kind": self.kind, "language": self.language, **self._learnt(), **orthography}
        )

    @staticmethod
    def load(directory: Path) -> "Tokenizer":
        with interpreting(directory):
            settings = read_json(directory / _FILE)
            tokenizer = Tokenizer._classes[settings["kind"]](settings["language"])
            tokenizer._restore(settings, directory)
            given, learnt, kept = settings.get("respelling", [(), (), ()])
            tokenizer.respelling = Respelling(given, learnt, frozenset(kept))
            tokenizer.form = UnicodeForm(**settings.get("form", {}))
        return tokenizer

    def _learnt(self) -> dict[str, Any]:
        words = sorted(self.truecaser.lower_case_words)
        return {"capitalizes": self.truecaser.capitalizes, "lower_case_words": words}

    def _restore(self, learnt: dict[str, Any], directory: Path) -> None:
        self.truecaser = Truecaser(frozenset(learnt["lower_case_words"]), learnt["capitalizes"])

    def _split(self, line: str) -> list[str]:
        return split_tokens(line)

    def _join(self, tokens: Sequence[str]) -> str:
        return " ".join(tokens)


Tokenizer._classes[Tokenizer.kind] = Tokenizer
