"""Word links, and the Pharaoh text format: `0-0 2-1`, source position first, counted from 0."""

import operator
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from torch import Tensor

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.text import describe, read_lines, require_same_length, split_tokens
from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.corpus.syntax.trees import Trees

Link = tuple[int, int]
Sizes = Sequence[Sequence[int]]
_WORDS_PER_CHUNK = 200_000
_LINK = re.compile(r"([0-9]{1,9})[-?p]([0-9]{1,9})")


@dataclass(frozen=True)
class AlignedBitext(Bitext):
    """Sentence pairs with their word links."""

    links: Ragged
    """The links of each pair. Values are `(link, 2)`: source and target position."""

    def linked_words(self) -> tuple[Tensor, Tensor]:
        """Two `(link,)` tensors: each link's ends, as indices of `source.values` and `target.values`."""
        return (
            take(self.source.offsets, self.links.rows) + self.links.values[:, 0],
            take(self.target.offsets, self.links.rows) + self.links.values[:, 1],
        )

    def in_chunks(self) -> Iterator[Self]:
        """All pairs in order, in at least one part, each small enough to make many tensors from."""
        if len(self.source.values) <= _WORDS_PER_CHUNK:
            return iter([self])
        return (self[rows] for rows in self.source.chunks(_WORDS_PER_CHUNK))


@dataclass(frozen=True)
class AnnotatedBitext(AlignedBitext):
    """Aligned sentence pairs with the parses and the documents of their source."""

    syntax: Syntax
    """The parses as tensors. Without parses, its rows are empty."""
    document: Tensor
    """`(pair,)`: a number that is equal for the pairs of one document."""

    def trees(self) -> Trees:
        """How any source span relates to the parses."""
        return Trees(self.syntax, self.source)


def format_links(links: Iterable[Sequence[int]]) -> str:
    """One line of a Pharaoh file."""
    return " ".join(f"{source}-{target}" for source, target in links)


def parse_links(tokens: Iterable[str]) -> list[Link]:
    """Sorted links, or a ValueError. Gold files mark merely possible links as `0?1` or `0p1`."""
    links = set()
    for token in tokens:
        if not (match := _LINK.fullmatch(token)):
            raise ValueError(f"'{token}' is no link. Write links as 0-1.")
        links.add((int(match[1]), int(match[2])))
    return sorted(links)


def distinct_positions(found: Any, size: int, method: str, form: str) -> list[tuple[int, ...]]:
    """What a plugin's `method` has `found` in one pair, as sorted tuples of `size` whole numbers.

    Anything else is refused, with the `form` that a tuple must have.
    """
    advice = f"For each sentence pair, give a list of {form}, as whole numbers."
    if not isinstance(found, Iterable):
        raise LmsmtError(f"{method} gave {found!r:.60}. {advice}")
    tuples = set()
    for item in found:
        try:
            positions = tuple(map(operator.index, item))
        except TypeError:
            positions = ()
        if len(positions) != size:
            raise LmsmtError(f"{method} gave {item!r:.60} within a list. {advice}")
        tuples.add(positions)
    return sorted(tuples)


def read_links(path: str | Path, encoding: str | None = None) -> list[list[Link]]:
    """The links of each line."""
    return read_gold_links(path, encoding)[1]


def read_gold_links(
    path: str | Path, encoding: str | None = None
) -> tuple[list[list[Link]], list[list[Link]]]:
    """The sure links of each line, and all its links. The file is read once, since it may be a pipe."""
    sure, possible = [], []
    for number, line in enumerate(read_lines(path, encoding), 1):
        tokens = split_tokens(line)
        try:
            possible.append(parse_links(tokens))
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
        certain = [token for token in tokens if "-" in token]
        sure.append(possible[-1] if certain == tokens else parse_links(certain))
    return sure, possible


def read_alignment(path: str | Path, sizes: Sizes, encoding: str | None = None) -> list[list[Link]]:
    """Read links, and check them against each pair's number of source and target tokens."""
    sentences = read_links(path, encoding)
    require_same_length(path, sentences, "the text it aligns", sizes)
    require_within(path, sentences, sizes)
    return sentences


def require_within(
    path: str | Path, sentences: list[list[Link]], sizes: Sizes, line_numbers: Sequence[int] | None = None
) -> None:
    """Refuse a link outside its pair. For a part of the file, `line_numbers` are its lines, from 0."""
    for row, (links, (source_size, target_size)) in enumerate(zip(sentences, sizes, strict=True)):
        for i, j in links:
            if i >= source_size or j >= target_size:
                line = (line_numbers[row] if line_numbers else row) + 1
                raise LmsmtError(
                    f"{describe(path)}, line {line}: the link {i}-{j} lies outside a pair of {source_size} "
                    f"and {target_size} tokens. {_likely_cause(sentences, sizes)}"
                )


def _likely_cause(sentences: list[list[Link]], sizes: Sizes) -> str:
    links = [(link, size) for each, size in zip(sentences, sizes, strict=True) for link in each]
    if all(0 < i <= source and 0 < j <= target for (i, j), (source, target) in links):
        return "The links seem to count from 1; count from 0."
    if all(j < source and i < target for (i, j), (source, target) in links):
        return "The sides seem to be swapped; put the source position first."
    return "The text may have been tokenised differently; give those tokens with data.tokenizer=none."
