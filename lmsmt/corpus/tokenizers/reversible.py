"""The tokenisers whose tokens give the line back, character for character."""

from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.settings import build, to_settings
from lmsmt.corpus.languages import base_language
from lmsmt.corpus.raw.casing import Casing
from lmsmt.corpus.raw.copying import Copying
from lmsmt.corpus.raw.letters import learn_letters
from lmsmt.corpus.raw.markup import with_paired_tags
from lmsmt.corpus.raw.scanning import ProtectionConfig, Scanner
from lmsmt.corpus.raw.scripts import own_scripts
from lmsmt.corpus.raw.sentences import SentenceFinder
from lmsmt.corpus.raw.spacing import Spacing
from lmsmt.corpus.raw.splitting import Splitter
from lmsmt.corpus.raw.subwords import load_sentencepiece, open_sentencepiece, save_sentencepiece
from lmsmt.corpus.raw.tokens import Token, without_direction_marks
from lmsmt.corpus.tokenizers.base import Tokenizer

MAX_TRAINING_LINES = 100_000  # More would take minutes and gigabytes.

_CAPITALIZED_NOUNS = "de", "lb"  # In these languages, a capital does not tell a name.


class ReversibleTokenizer(Tokenizer):
    """A lossless tokeniser of raw text in any script. Only scripts without spaces are cut into subwords."""

    kind = "reversible"
    reads_raw_text = True
    cuts_all_words: ClassVar[bool] = False
    _PARTS: ClassVar[dict[str, Any]] = {
        "spacing": Spacing,
        "sentences": SentenceFinder,
        "casing": Casing,
        "copying": Copying,
    }

    def __init__(self, language: str, protection: ProtectionConfig | None = None) -> None:
        super().__init__(language)
        self.scanner = Scanner(protection or ProtectionConfig())
        self.splitter = Splitter()
        self.spacing = Spacing(marks_every_space=self.cuts_all_words)
        self.sentences = SentenceFinder()
        self.casing = Casing()
        self.copying = Copying()  # Of a source, and learnt from both sides; see `train_mapping`.

    @without_garbage_collection()
    def train(self, lines: Sequence[str], vocabulary_size: int) -> None:
        sample = list(map(self.prepared, spread_sample(lines)))
        letters = self.scanner.letters
        letters = learn_letters(sample) if letters is None else letters
        self.scanner = replace(self.scanner, scripts=own_scripts(sample), letters=letters)
        scanned = list(map(self.scanner, sample))
        self.splitter = Splitter.train(scanned, vocabulary_size, self.cuts_all_words, letters)
        if self.cuts_all_words and base_language(self.language) not in _CAPITALIZED_NOUNS:
            words = frozenset(token.text.lower() for tokens in scanned for token in tokens)
            self.splitter = replace(self.splitter, words=words)
        scanned = list(map(self.splitter, scanned))
        self.spacing = Spacing.train(scanned, self.cuts_all_words)
        vars(self).pop("_reader", None)
        self.sentences = SentenceFinder.train(scanned)
        self.casing = Casing.train(scanned, base_language(self.language), self.sentences)

    def tokenize(self, line: str) -> list[str]:
        return self.write(self.scan(line))

    def tokenize_term(self, term: str) -> list[str]:
        return self.tokenize(term)

    def detokenize(self, tokens: Sequence[str]) -> str:
        return self.text_of(self.read(tokens))

    def text_of(self, tokens: Sequence[Token]) -> str:
        return self.form("".join([gap + text for text, _, gap in tokens]))

    def spell(self, tokens: Sequence[str]) -> list[str]:
        read = self.read(tokens)
        return [
            token.text + " " * bool(after.gap)
            for token, after in zip(read, [*read[1:], *read[:1]], strict=True)
        ]

    def scan(self, line: str) -> list[Token]:
        return self.splitter(self.scanner(self.prepared(line)))

    def prepared(self, line: str) -> str:
        """A normalised line as its tokens spell it."""
        return self.respelling(without_direction_marks(line))

    def read(self, tokens: Sequence[str]) -> list[Token]:
        return with_paired_tags(self._reader(tokens))

    @cached_property
    def _reader(self) -> Callable[[Sequence[str]], list[Token]]:
        return self.spacing.reader(self.scanner.kind_of)

    def write(self, tokens: Sequence[Token]) -> list[str]:
        return self.spacing.write(tokens)

    def save(self, directory: Path) -> None:
        super().save(directory)
        if self.splitter.subwords:
            save_sentencepiece(directory, self.splitter.subwords)

    def _learnt(self) -> dict[str, Any]:
        return {
            "protection": to_settings(self.scanner.protection),
            "scripts": sorted(self.scanner.scripts),
            "letters": self.scanner.letters or "",
            "words": sorted(self.splitter.words),
            "elides": self.splitter.elides,
            "has_subwords": bool(self.splitter.subwords),
            **{name: _as_json(getattr(self, name)) for name in self._PARTS},
        }

    def _restore(self, learnt: dict[str, Any], directory: Path) -> None:
        letters = learnt.get("letters", "")
        self.scanner = Scanner(
            build(ProtectionConfig, learnt["protection"]), frozenset(learnt["scripts"]), letters
        )
        subwords = load_sentencepiece(directory) if learnt["has_subwords"] else None
        if subwords:
            open_sentencepiece(subwords)  # A damaged model is refused now, and not at its first use.
        self.splitter = Splitter(
            learnt["elides"], subwords, self.cuts_all_words, letters, frozenset(learnt.get("words", ()))
        )
        for name, part in self._PARTS.items():
            values = {
                key: frozenset(each) if type(each) is list else each for key, each in learnt[name].items()
            }
            setattr(self, name, part(**values))


class SubwordTokenizer(ReversibleTokenizer):
    """A reversible tokeniser with subwords in every script, written as SentencePiece writes them."""

    kind = "subwords"
    cuts_all_words = True


def spread_sample(lines: Sequence[Any]) -> Sequence[Any]:
    """The lines that a tokeniser learns from, spread evenly over the corpus."""
    return lines[:: len(lines) // MAX_TRAINING_LINES + 1]


def _as_json(part: Any) -> dict[str, Any]:
    values = {each.name: getattr(part, each.name) for each in fields(part)}
    return {name: sorted(each) if isinstance(each, frozenset) else each for name, each in values.items()}
