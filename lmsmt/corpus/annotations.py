"""What may be known of source sentences beside their words: their parses, and their documents."""

import json
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import interpreting, read_json, write_lines
from lmsmt.base.io.text import find_file, read_lines_about
from lmsmt.corpus.raw.tokens import Token
from lmsmt.corpus.syntax.files import find_parses, read_parses
from lmsmt.corpus.syntax.fitting import fitted
from lmsmt.corpus.syntax.parse import Parse

PARSES, DOCUMENTS = KINDS = "parses", "documents"


class Annotated(tuple[str, ...]):
    """A sentence's words with its parse, document and raw tokens.

    It passes for a tuple of words, and a slice keeps its part of the annotations, as when a long sentence is
    cut.
    """

    parse: Parse | None
    document: Sequence[str] | None  # All its words. The sentences of a document share one object.
    raw: Sequence[Token] | None  # Of raw text, the token that each word stands for.
    starts: Sequence[int]  # Where the line's further sentences start.

    @classmethod
    def of(
        cls,
        tokens: Sequence[str],
        parse: Parse | None = None,
        document: Sequence[str] | None = None,
        raw: Sequence[Token] | None = None,
        starts: Sequence[int] = (),
    ) -> "Annotated":
        """`tokens` with these annotations. They keep any raw tokens and starts that they carry already."""
        if isinstance(tokens, Annotated):
            raw, starts = tokens.raw, tokens.starts
        annotated = cls(tokens)
        annotated.parse = parse and replace(fitted(parse, tokens, raw), lemmas=parse.lemmas)
        annotated.document, annotated.raw, annotated.starts = document, raw, starts
        return annotated

    def __getitem__(self, index: Any) -> Any:
        found = super().__getitem__(index)
        if not isinstance(index, slice) or index.step is not None:
            return found
        start, end, _ = index.indices(len(self))
        starts = [at - start for at in self.starts if start < at < end]
        parse = self.parse and self.parse.cut(start, end)
        return Annotated.of(found, parse, self.document, self.raw and self.raw[index], starts)


@dataclass(frozen=True)
class Annotations:
    """The parses and document ids of a text. A field that is set has an entry for each sentence."""

    parses: Sequence[Parse] | None = None
    documents: Sequence[str] | None = None  # Ids. A sentence with a blank one is a document of its own.

    @classmethod
    def read(
        cls,
        parses: Path | None,
        documents: Path | None,
        lines: Sequence[str],
        language: str,
        encoding: str | None,
    ) -> "Annotations":
        """Read the annotations of the text `lines` from the files that are given."""
        ids = read_lines_about(documents, "its text", lines, encoding) if documents else None
        return cls(read_parses(parses, language, encoding, lines) if parses else None, ids)

    @classmethod
    def read_beside(
        cls,
        prefix: str | Path,
        kinds: Collection[str],
        lines: Sequence[str],
        language: str,
        encoding: str | None,
        can_parse: bool,
    ) -> "Annotations":
        """Read the `kinds` of annotation that lie beside `PREFIX.language`.

        With `can_parse`, the parses may be missing.
        """
        parses = find_parses(prefix, language) if PARSES in kinds else None
        require(
            bool(parses) or can_parse or PARSES not in kinds,
            f"Parses are needed, and neither {prefix}.{language}.conllu nor {prefix}.{language}.ptb exists. "
            "Make one with lmsmt annotate, or give lmsmt run a parser as data.parser=.",
        )
        documents = find_file(f"{prefix}.docid") if DOCUMENTS in kinds else None
        require(
            bool(documents) or DOCUMENTS not in kinds,
            f"Documents are needed, and {prefix}.docid does not exist. Write each line's document id there.",
        )
        return cls.read(parses, documents, lines, language, encoding)

    @staticmethod
    def kinds_in(directory: Path) -> set[str]:
        """The kinds of annotation that `save` wrote to `directory`."""
        return {kind for kind in KINDS if (directory / f"{kind}.json").exists()}

    @classmethod
    def load(cls, directory: Path) -> "Annotations":
        found = {kind: read_json(directory / f"{kind}.json") for kind in cls.kinds_in(directory)}
        with interpreting(directory):
            parses = list(map(Parse.from_lists, found[PARSES])) if PARSES in found else None
        return cls(parses, found.get(DOCUMENTS))

    def save(self, directory: Path) -> None:
        for kind, text in self.as_json().items():
            write_lines(directory / f"{kind}.json", [text])

    def as_json(self) -> dict[str, str]:
        """The JSON text of each kind of annotation that is there."""
        lists = None if self.parses is None else list(map(Parse.to_lists, self.parses)), self.documents
        return {
            kind: json.dumps(each, separators=(",", ":"))
            for kind, each in zip(KINDS, lists, strict=True)
            if each is not None
        }

    def select(self, rows: Sequence[int]) -> "Annotations":
        """The annotations of the sentences `rows`."""
        return Annotations(
            self.parses and [self.parses[row] for row in rows],
            self.documents and [self.documents[row] for row in rows],
        )

    def document_numbers(self, count: int) -> list[int]:
        """For each of the `count` sentences, the number of its document, from 0."""
        numbers: dict[str | int, int] = {}
        ids = self.documents or [""] * count
        return [numbers.setdefault(str(name) or row, len(numbers)) for row, name in enumerate(ids)]

    def attach(self, sentences: Sequence[Sequence[str]]) -> list[Sequence[str]]:
        """`sentences`, carrying these annotations. A parse of other words is refused."""
        count = len(sentences)
        for name, each in (("parses", self.parses), ("document ids", self.documents)):
            if each is not None:
                require(len(each) == count, f"There are {count} sentences but {len(each)} {name}.")
        if self.parses is None and self.documents is None:
            return list(sentences)
        numbers, texts = self.document_numbers(count), dict[int, list[str]]()
        for number, tokens in zip(numbers, sentences, strict=True):
            texts.setdefault(number, []).extend(tokens)
        return [
            Annotated.of(tokens, self.parses[row] if self.parses else None, texts[numbers[row]])
            for row, tokens in enumerate(sentences)
        ]
