"""Parallel text: reading it, cleaning it, and holding it as tensors."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.text import find_file, normalize, require_same_length, stream_raw_lines, tidy
from lmsmt.base.progress import log
from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.numbering import Numbering
from lmsmt.corpus.prefixes import (
    annotation_prefix,
    language_file,
    misnamed_references,
    reference_files,
    single_file,
)
from lmsmt.corpus.readers.formats import read_pairs
from lmsmt.corpus.readers.markup import evaluation_sets as sets
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.vocabulary import Vocabularies

Tokens = Sequence[str]


@dataclass(frozen=True)
class Origin:
    """Where some pairs stand in the user's text. Files that go with that text have a line for all of it."""

    lines: Sequence[int]  # For each pair, from 0.
    count: int  # How many lines the whole text has.


@dataclass(frozen=True)
class ParallelText:
    """Lines of text with their translations. A blank in an extra reference means that it has none."""

    source: list[str]
    references: list[list[str]]  # One list of lines for each reference.
    annotations: Annotations = field(default_factory=Annotations)  # Of the source.
    origin: Origin | None = None  # Set if this is only a part of the text that the user gave.
    domains: tuple["ParallelText", ...] = ()  # The texts that it consists of, if there are several.
    analyses: dict[str, Any] = field(default_factory=dict)  # By side, the factors that were written in it.
    written: Mapping[str, str] = field(default_factory=dict)  # How the files write a reference, if otherwise.
    encoding: str | None = None  # Of the user's files, also of those that go with the text.

    @classmethod
    def of_lines(cls, source: Sequence[str], references: Sequence[Sequence[str]]) -> "ParallelText":
        """The text whose files have these lines."""
        tidied = [list(map(tidy, lines)) for lines in references]
        normal = [list(map(normalize, lines)) for lines in tidied]
        pairs = zip(chain(*normal), chain(*tidied), strict=True)
        return cls(
            list(map(normalize, source)), normal, written={new: old for new, old in pairs if new != old}
        )

    @property
    def as_written(self) -> list[list[str]]:
        """The references with their accents as the files have them, which is how they are scored."""
        return [[self.written.get(line, line) for line in lines] for lines in self.references]

    @classmethod
    def of_domains(cls, domains: Sequence["ParallelText"]) -> "ParallelText":
        """The texts of `domains` one after the other, with their first references.

        A kind of annotation stays if all have it.
        """
        parses = [parse for each in domains for parse in each.annotations.parses or ()]
        ids = [
            name and f"{number} {name}"
            for number, each in enumerate(domains)
            for name in each.annotations.documents or ()
        ]
        source, target = (
            [line for each in domains for line in getattr(each, side)] for side in ("source", "target")
        )
        annotations = Annotations(
            parses if len(parses) == len(source) else None, ids if len(ids) == len(source) else None
        )
        return cls(
            source,
            [target],
            annotations,
            domains=tuple(domains),
            written=domains[0].written,
            encoding=domains[0].encoding,
        )

    @classmethod
    def read(
        cls, source: str | Path, references: Sequence[str | Path], encoding: str | None
    ) -> "ParallelText":
        """Read a file for each language. Either may be a test set in SGML or XML."""
        first, *_ = sets.read_versions(source, sets.SOURCE, encoding)
        others = [
            (path, each) for path in references for each in sets.read_versions(path, sets.REFERENCE, encoding)
        ]
        sentences, *translations = sets.in_step(first, [each for _, each in others])
        text = cls.of_lines(sentences, translations)
        for (path, _), lines in zip(others, text.references, strict=True):
            require_same_length(source, text.source, path, lines)
        require(any(text.source), f"{source} has no text. Check the path.")
        return text

    @classmethod
    def read_prefix(
        cls,
        prefix: str | Path,
        source: str,
        target: str,
        encoding: str | None,
        annotations: Collection[str] = (),
        can_parse: bool = False,
        columns: Sequence[str] = (),
        columns_option: str = "columns",
    ) -> "ParallelText":
        """Read `PREFIX.source` and `PREFIX.target` with any numbered references, or else the file `PREFIX`.

        `columns` chooses the two sides of such a file, and messages call it `columns_option`.
        """
        if path := single_file(prefix, source, target):
            text = cls.read_file(Request(path, (source, target), encoding, columns, columns_option))
        else:
            text = cls._read_sides(prefix, source, target, encoding)
        beside = annotation_prefix(prefix, source, target)
        found = Annotations.read_beside(beside, annotations, text.source, source, encoding, can_parse)
        text = replace(text, annotations=found, encoding=encoding)
        filled = [row for row, line in enumerate(text.source) if line or text.target[row]]
        return text.select(filled) if path and len(filled) < len(text.source) else text

    @classmethod
    def read_file(cls, request: Request) -> "ParallelText":
        """Read a file that holds both languages."""
        pairs = read_pairs(request)
        require(any(map(all, pairs)), f"{request.name} has no sentence pairs. Check the path.")
        return cls.of_lines([source for source, _ in pairs], [[target for _, target in pairs]])

    @classmethod
    def _read_sides(
        cls, prefix: str | Path, source: str, target: str, encoding: str | None
    ) -> "ParallelText":
        source_file = language_file(prefix, source)
        paths = reference_files(prefix, target) or [language_file(prefix, target)]
        text = cls.read(source_file, paths[:1], encoding)
        for number, path in enumerate(paths[1:], 1):
            lines = list(stream_raw_lines(path, encoding))
            if path == find_file(f"{prefix}.{target}.{number}"):  # Any other number may be a shard or a year.
                require_same_length(source_file, text.source, path, lines)
            if len(lines) == len(text.source):
                more = cls.of_lines((), [lines])
                text = replace(
                    text,
                    references=text.references + more.references,
                    written={**more.written, **text.written},
                )
            else:
                counts = len(lines), source_file, len(text.source)
                log.warning("%s is left out as a reference: it has %d lines but %s has %d.", path, *counts)
        for path in misnamed_references(prefix, target):
            log.warning("%s is not read. If it is a reference, name it %s.%s.NUMBER.", path, prefix, target)
        return text

    @property
    def target(self) -> list[str]:
        """The first reference."""
        return self.references[0]

    @property
    def place(self) -> Origin:
        """Where the pairs stand in the user's text: the `origin`, or all its lines for a whole text."""
        return self.origin or Origin(range(len(self.source)), len(self.source))

    def select(self, rows: Sequence[int]) -> "ParallelText":
        """The pairs `rows`, with their annotations. Their `origin` says where they stood."""
        place = self.place
        return ParallelText(
            [self.source[row] for row in rows],
            [[lines[row] for row in rows] for lines in self.references],
            self.annotations.select(rows),
            Origin([place.lines[row] for row in rows], place.count),
            written=self.written,
            encoding=self.encoding,
        )


@dataclass(frozen=True)
class CleaningConfig:
    """Which training pairs are skipped."""

    max_length: int = 100
    """The most tokens on either side."""
    max_ratio: float = 9.0
    """How many times longer than the other a side may be."""

    def __post_init__(self) -> None:
        require_at_least(1, max_length=self.max_length, max_ratio=self.max_ratio)


def clean(
    source: Sequence[Tokens], target: Sequence[Tokens], config: CleaningConfig
) -> tuple[list[int], dict[str, int]]:
    """The line numbers (from 0) of the usable pairs, and how many were skipped for each reason."""
    kept: list[int] = []
    skipped: Counter[str] = Counter()
    for line, pair in enumerate(zip(source, target, strict=True)):
        shorter, longer = sorted(map(len, pair))
        if shorter == 0:
            skipped["empty"] += 1
        elif longer > config.max_length:
            skipped["too long"] += 1
        elif longer > config.max_ratio * shorter:
            skipped["out of ratio"] += 1
        else:
            kept.append(line)
    return kept, dict(skipped)


@dataclass(frozen=True)
class Bitext(Record):
    """Sentence pairs as word ids."""

    source: Ragged
    """The source ids, with a row for each pair."""
    target: Ragged
    """The target ids, with a row for each pair."""


def encode_bitext(
    source: Sequence[Tokens], target: Sequence[Tokens], known: Vocabularies | None = None
) -> tuple[Bitext, Vocabularies]:
    """Number the words of both sides. Those that are `known` keep their numbers."""
    return bitext_of(Numbering(source), Numbering(target), known)


def bitext_of(
    source: Numbering, target: Numbering, known: Vocabularies | None = None
) -> tuple[Bitext, Vocabularies]:
    """Both sides as word ids, with their vocabularies. Words that are `known` keep their ids."""
    source_ids, source_words = source.encoded(known.source if known else None)
    target_ids, target_words = target.encoded(known.target if known else None)
    return Bitext(source_ids, target_ids), Vocabularies(source_words, target_words)
