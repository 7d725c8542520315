"""Parallel text: reading it, cleaning it, and holding it as tensors."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path

from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.io.errors import LmsmtError, require, require_at_least
from lmsmt.io.text import find_file, read_lines, require_same_length
from lmsmt.tensors import Ragged, Record

Tokens = Sequence[str]


@dataclass(frozen=True)
class ParallelText:
    """Lines of text with their translations. A blank in an extra reference means that it has none."""

    source: list[str]
    references: list[list[str]]  # One list of lines for each reference.
    annotations: Annotations = field(default_factory=Annotations)  # Of the source.

    @classmethod
    def read(
        cls, source: str | Path, references: Sequence[str | Path], encoding: str | None
    ) -> "ParallelText":
        text = cls(read_lines(source, encoding), [read_lines(path, encoding) for path in references])
        for path, lines in zip(references, text.references, strict=True):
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
    ) -> "ParallelText":
        """Read `PREFIX.source` and `PREFIX.target`, with any `PREFIX.target.1`, `PREFIX.target.2`, ..."""
        paths = []
        for language in (source, target):
            path = find_file(f"{prefix}.{language}")
            if path is None:
                raise LmsmtError(
                    f"{prefix}.{language} does not exist, compressed or not. "
                    "Give the path without its language suffix, and check the two language codes."
                )
            paths.append(path)
        for number in count(1):
            if (extra := find_file(f"{prefix}.{target}.{number}")) is None:
                break
            paths.append(extra)
        text = cls.read(paths[0], paths[1:], encoding)
        found = Annotations.read_beside(prefix, annotations, text.source, source, encoding, can_parse)
        return replace(text, annotations=found)

    @property
    def target(self) -> list[str]:
        """The first reference."""
        return self.references[0]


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
    target: Ragged


def encode_bitext(source: Sequence[Tokens], target: Sequence[Tokens]) -> tuple[Bitext, Vocabularies]:
    """Number the words of both sides."""
    vocabularies = Vocabularies(Vocabulary.from_sentences(source), Vocabulary.from_sentences(target))
    return Bitext(vocabularies.source.encode(source), vocabularies.target.encode(target)), vocabularies
