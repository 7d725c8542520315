"""The text that an experiment runs on."""

from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path

from lmsmt.corpus.annotations import DOCUMENTS, KINDS, PARSES
from lmsmt.corpus.bitext import CleaningConfig, ParallelText
from lmsmt.corpus.datasets import locate_dataset
from lmsmt.corpus.syntax.files import find_parses
from lmsmt.corpus.tokenizers import TOKENIZERS, Tokenizer, default_tokenizer
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.text import find_file


@dataclass(frozen=True)
class DataConfig:
    """A named data set, or files of your own."""

    name: str | None = None
    """A named data set. Select it with data=NAME, which also sets its languages and tokeniser."""
    train: Path | None = None
    """The training text, as the PREFIX of the files PREFIX.SOURCE and PREFIX.TARGET."""
    dev: Path | None = None
    """The prefix of the text to tune on. Unset, a named set uses its own, and other text is not tuned."""
    test: Path | None = None
    """The prefix of the text to report scores on. Unset, a named set uses its own."""
    source: str | None = None
    """The code of the source language, which is also the suffix of its files."""
    target: str | None = None
    """The same for the target language."""
    tokenizer: str | None = None
    """none, moses or sentencepiece. Unset, it is sentencepiece for languages without spaces, else moses."""
    source_tokenizer: str | None = None
    """The tokeniser of the source side alone."""
    target_tokenizer: str | None = None
    """The tokeniser of the target side alone."""
    vocabulary_size: int = 8000
    """The most pieces that SentencePiece learns."""
    alignment: Path | None = None
    """Your own links for the training text, in Pharaoh format, instead of the aligner's."""
    annotations: tuple[str, ...] = ()
    """Read and keep these even if no feature needs them yet: any of [parses,documents]."""
    parser: str | None = None
    """A spaCy pipeline. It parses the source of each split that has no parses, and the system's input."""
    cleaning: CleaningConfig = field(default_factory=CleaningConfig)

    def __post_init__(self) -> None:
        require(bool(self.name or self.train), "Give data=NAME, or your own text as data.train=PREFIX.")
        require(
            bool(self.source and self.target), "Give the two language codes as data.source= and data.target=."
        )
        require_at_least(10, vocabulary_size=self.vocabulary_size)
        for kind in filter(None, (self.tokenizer, self.source_tokenizer, self.target_tokenizer)):
            require_choice("tokenizer", kind, TOKENIZERS)
        for kind in self.annotations:
            require_choice("annotation", kind, KINDS)

    def read(self, encoding: str | None, needed: Collection[str] = ()) -> dict[str, ParallelText]:
        """The splits that are given, by name."""
        assert self.source and self.target
        return {
            split: ParallelText.read_prefix(
                prefix,
                self.source,
                self.target,
                encoding if getattr(self, split) else None,
                {*needed, *self.annotations, *([PARSES] if self.parser else [])},
                can_parse=self.parser is not None,
            )
            for split, prefix in self._prefixes().items()
        }

    def offers(self, kinds: Collection[str]) -> bool:
        """Whether the training text has these kinds of annotation, or can be given them."""
        prefix = self._prefixes()["train"]
        found = {
            PARSES: self.parser or find_parses(prefix, str(self.source)),
            DOCUMENTS: find_file(f"{prefix}.docid"),
        }
        return all(found[kind] for kind in kinds)

    def _prefixes(self) -> dict[str, Path]:
        prefixes = {"train": self.train, "dev": self.dev, "test": self.test}
        if self.name:
            directory = locate_dataset(self.name, str(self.source))
            prefixes = {split: prefix or directory / split for split, prefix in prefixes.items()}
        return {split: prefix for split, prefix in prefixes.items() if prefix}

    def tokenizers(self) -> list[Tokenizer]:
        """The source and the target tokeniser, not yet trained."""
        sides = ((str(self.source), self.source_tokenizer), (str(self.target), self.target_tokenizer))
        return [
            TOKENIZERS[own or self.tokenizer or default_tokenizer(language)](language)
            for language, own in sides
        ]
