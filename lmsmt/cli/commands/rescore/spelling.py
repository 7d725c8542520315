"""How the entries of a list are written, and what each reader of them needs in its place."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from lmsmt.base.io.text import normalize, split_tokens
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.plain import detokenized, guessed_tokens, joined_pieces, looks_tokenized, plain_text
from lmsmt.corpus.raw.tokens import JOINER, SPACER
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.tokenization import splitter, tokenization_by_script
from lmsmt.search.forest.translation import Translation
from lmsmt.system.system import System

SAMPLE = 2000
"""How many lines or entries tell how a file is written."""

_CLEARLY_MORE = 0.02  # As a share of the words.


@dataclass(frozen=True)
class Style:
    """How some text is written once its subword pieces are joined."""

    is_tokenized: bool
    tokenization: str  # The tokeniser of sacreBLEU that suits it.
    language: str

    @classmethod
    def of(cls, lines: Sequence[str], language: str = "") -> "Style":
        sample = list(map(joined_pieces, lines[:SAMPLE]))
        return cls(looks_tokenized(sample), tokenization_by_script(sample), language)

    def plain(self, line: str) -> str:
        """`line` as a person would write it: with its pieces joined, and detokenised if it was tokenised."""
        return detokenized(joined_pieces(line), self.language) if self.is_tokenized else joined_pieces(line)

    def as_in_corpus(self, line: str, tokenizer: Tokenizer, known: Vocabulary) -> str:
        """`line` as a training text would have it, given that text's `tokenizer` and `known` words."""
        if tokenizer.reads_raw_text:
            return self.plain(line)
        line = joined_pieces(line)
        return line if self.is_tokenized else " ".join(guessed_tokens(line, tokenizer.language, known))

    def words(self, line: str) -> list[str]:
        """The tokens of `line`: its own if the text is tokenised, and else those that BLEU counts."""
        return split_tokens(joined_pieces(line)) if self.is_tokenized else self.split(joined_pieces(line))

    @cached_property
    def split(self) -> Callable[[str], list[str]]:
        return splitter(self.tokenization)


@dataclass(frozen=True)
class Spelling:
    """How the entries of a list are written, with the forms of them that metrics and features need.

    Entries that are not in a system's own tokens keep their text. Their words are those that BLEU counts.
    """

    system: System | None
    style: Style
    of_references: Style
    is_systems: bool
    has_pieces: bool
    form: UnicodeForm = field(default_factory=UnicodeForm)  # In which the list writes its accents.

    @classmethod
    def of(
        cls,
        sample: Sequence[Translation],
        references: Sequence[str],
        system: System | None,
        retokenize: bool | None,
    ) -> "Spelling":
        lines = [" ".join(each.words) for each in sample]
        language = system.target_tokenizer.language if system else ""
        style, has_pieces = Style.of(lines, language), any(joined_pieces(line) != line for line in lines)
        of_references = Style.of(references, language) if references else style
        spelling = cls(system, style, of_references, is_systems=False, has_pieces=has_pieces)
        if system is None or retokenize:
            return spelling
        return replace(spelling, is_systems=retokenize is False or spelling._seems_systems(system, sample))

    def entry(self, source: Tokens, given: Translation) -> Translation:
        """An entry as the file has it, in the form in which it is ranked and written."""
        if self.system and self.is_systems:
            return replace(
                given, words=tuple(self.system.mapping.with_case(source, given.words, given.links))
            )
        line = " ".join(given.words)
        return replace(given, words=tuple(self._counted(line)), links=[], text=joined_pieces(line))

    def references(self, files: Sequence[Sequence[str]], sources: Sequence[str] | None) -> ReferenceSet:
        """The references that `scored` entries are held against, from the lines of each file."""
        if self.system and self.is_systems:
            return self.system.reference_set(files, sources)
        lines = [[self._scored(line, self.of_references) for line in file] for file in files]
        tokenize = "none" if self._is_all_tokenized else self.of_references.tokenization
        return ReferenceSet.of_files(lines, tokenize, sources)

    def scored(self, entry: Translation) -> str:
        """What the metric gets: the finished text, detokenised unless the references are tokenised too."""
        return normalize(self.output(entry)) if entry.text is None else self._scored(entry.text, self.style)

    def tokens(self, entry: Translation) -> tuple[str, ...]:
        """The tokens of `entry` for the features that read words, as the system would have cut them."""
        if self.system is None or entry.text is None:
            return entry.words
        tokenizer = self.system.target_tokenizer
        line = self.as_in_corpus(entry, tokenizer, self.system.decoder.vocabularies.target)
        return tuple(tokenizer.tokenize(line) if tokenizer.reads_raw_text else split_tokens(line))

    def as_in_corpus(self, entry: Translation, tokenizer: Tokenizer, known: Vocabulary) -> str:
        """`entry` as a line of a training text, given that text's `tokenizer` and `known` words."""
        style = self.style
        if self.system and entry.text is None:
            style = replace(style, is_tokenized=not self.system.target_tokenizer.reads_raw_text)
        return style.as_in_corpus(
            normalize(self.output(entry)) if entry.text is None else entry.text, tokenizer, known
        )

    def plain(self, entry: Translation) -> str:
        """`entry` as plain text, for the features that read text."""
        if entry.text is None:
            return plain_text(self.system.target_tokenizer, entry.words) if self.system else ""
        return self.style.plain(entry.text)

    def output(self, entry: Translation) -> str:
        """The line that is written for `entry`.

        A system of raw text detokenises whole words, as it does its own.
        """
        if entry.text is None:
            return self.system.text(entry) if self.system else ""
        detokenizes = self.system and self.system.target_tokenizer.reads_raw_text and not self.has_pieces
        return self.form(self.style.plain(entry.text) if detokenizes else entry.text)

    @property
    def scored_style(self) -> Style:
        """How the text is written that `scored` gives."""
        return replace(self.of_references, is_tokenized=self._is_all_tokenized)

    @property
    def _is_all_tokenized(self) -> bool:
        return self.style.is_tokenized and self.of_references.is_tokenized

    def _scored(self, line: str, style: Style) -> str:
        return joined_pieces(line) if self._is_all_tokenized else style.plain(line)

    def _counted(self, line: str) -> list[str]:
        return (split_tokens if self._is_all_tokenized else self.of_references.split)(
            self._scored(line, self.style)
        )

    def _seems_systems(self, system: System, sample: Sequence[Translation]) -> bool:
        """Whether the entries of `sample` seem to be in the system's own tokens."""
        known, words = system.decoder.vocabularies.target, [word for each in sample for word in each.words]
        if self.has_pieces:
            return (
                known_share((word for word in words if word.startswith(SPACER) or word.endswith("@@")), known)
                > 0.5
            )
        if any(each.links for each in sample) or any(JOINER in word for word in words):
            return True
        if system.target_tokenizer.reads_raw_text and not self.style.is_tokenized:
            return False
        # They are, unless tokenising them again makes clearly more of their words known.
        anew = (word for each in sample for word in self.tokens(self.entry((), each)))
        return known_share(anew, known) < known_share(words, known) + _CLEARLY_MORE


def known_share(words: Iterable[str], vocabulary: Vocabulary) -> float:
    """The share of `words` that `vocabulary` has, as they are or in lower case. It is 1 for no words."""
    flags = [word in vocabulary or word.lower() in vocabulary for word in words]
    return sum(flags) / len(flags) if flags else 1.0
