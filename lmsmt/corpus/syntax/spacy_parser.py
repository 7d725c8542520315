"""Parsing with a spaCy pipeline."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.progress import progress
from lmsmt.corpus.syntax.dependencies import ROOT, Word
from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.corpus.syntax.parser import Parser, is_too_long


class SpacyParser(Parser):
    """A spaCy pipeline, which is loaded on first use, by the name of its package or from its directory.

    A pipeline is code. So one that is named by a system, and not by the user, must be `installed_only`.
    """

    def __init__(self, name: str, installed_only: bool = False) -> None:
        self.name, self._installed_only = name, installed_only

    @cached_property
    def _pipeline(self) -> Any:
        try:
            import spacy
        except ImportError:
            raise LmsmtError(
                f"{self.name} is no directory from lmsmt train-parser, and any other parser needs spaCy: "
                "pip install 'lmsmt[annotate]'"
            ) from None
        installed = spacy.util.get_installed_models()
        require(
            not self._installed_only or self.name in installed,
            f"The system was built with the spaCy pipeline {self.name}, which is no installed package. "
            "Install it, give its directory as parser=, or parse the text with lmsmt annotate.",
        )
        try:
            return spacy.load(self.name)
        except (OSError, ValueError, AttributeError) as error:
            raise LmsmtError(
                f"spaCy cannot load {self.name}: {' '.join(str(error).split())} "
                "Name the directory of a parser or a pipeline, or an installed one: "
                f"{', '.join(installed) or 'none is'}."
            ) from None

    @cached_property
    def identity(self) -> str:
        """A hash of the pipeline's components, which stands for it among a stage's inputs."""
        return hashlib.sha256(self._pipeline.to_bytes(exclude=["vocab", "tokenizer"])).hexdigest()

    def parse_tokens(self, sentences: Sequence[Sequence[str]]) -> list[list[Word]]:
        return list(map(_words, self._run(sentences)))

    def parse_lines(self, lines: Sequence[str]) -> list[tuple[list[Word], list[int]]]:
        return [(_words(document), [each.idx for each in document]) for document in self._run(lines)]

    def _run(self, sentences: Sequence[str | Sequence[str]]) -> Iterator[Any]:
        """The documents of lines or of tokens. One that is too long stays empty."""
        pipeline = self._pipeline
        from spacy.tokens import Doc

        def documents() -> Iterator[Any]:
            for number, each in enumerate(progress(sentences, "Parsing", "sentence"), 1):
                try:
                    document = (
                        pipeline.make_doc(each) if isinstance(each, str) else Doc(pipeline.vocab, list(each))
                    )
                except Exception as error:  # Each language's tokeniser fails in a way of its own.
                    raise LmsmtError(f"{self.name} cannot cut line {number} into words: {error}") from None
                if is_too_long(number, len(document)):
                    document = Doc(pipeline.vocab)
                for token in document:
                    token.is_sent_start = token.i == 0  # A line is one sentence.
                yield document

        for document in pipeline.pipe(documents(), batch_size=128):
            require(
                document.has_annotation("DEP"),
                f"The spaCy pipeline {self.name} gives no dependencies. Name one that has a parser.",
            )
            yield document


def _words(document: Any) -> list[Word]:
    return [
        Word(
            token.text,
            token.tag_ or token.pos_ or UNLABELLED,
            token.pos_ or token.tag_ or UNLABELLED,
            ROOT if token.head.i == token.i else token.head.i,
            token.dep_.lower(),
            token.lemma_,
        )
        for token in document
    ]
