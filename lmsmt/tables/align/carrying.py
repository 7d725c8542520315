"""Reading links that were made for other tokens of the same text, and carrying them over by their letters."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from pathlib import Path

from lmsmt.base.io.text import describe, require_same_length
from lmsmt.base.progress import log
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.raw.tokens import letters_of
from lmsmt.corpus.tokenizers import ReversibleTokenizer, Tokenizer, plain_tokenizer
from lmsmt.corpus.tokenizers.plain_pieces import PlainPieceTokenizer
from lmsmt.tables.align.links import Link, read_links, require_within


@dataclass(frozen=True)
class Side:
    """One side of the aligned text, in our tokens and in those that links may count instead."""

    own: Sequence[Tokens]
    other: Sequence[Tokens] | None = None

    @classmethod
    def of(cls, tokenizer: Tokenizer, lines: Sequence[str], vocabulary_size: int | None = None) -> "Side":
        """Tokenise `lines`. Raw text also gets the tokens of Moses, or of a plain SentencePiece model."""
        own = list(map(tokenizer.tokenize, lines))
        if not isinstance(tokenizer, ReversibleTokenizer):
            return cls(own)
        plain = plain_tokenizer(tokenizer)
        if vocabulary_size is not None:
            plain.train(lines, vocabulary_size)
        elif isinstance(plain, PlainPieceTokenizer):
            return cls(own)
        return cls(own, list(map(plain.tokenize, lines)))

    def counted_by(self, positions: Sequence[Sequence[int]]) -> Sequence[Tokens]:
        """The tokens that leave fewest links out of range, and then whose last is linked most often."""

        def fit(sentences: Sequence[Tokens]) -> tuple[int, int]:
            spare = [
                len(tokens) - 1 - max(own) for tokens, own in zip(sentences, positions, strict=True) if own
            ]
            return -sum(each < 0 for each in spare), spare.count(0)

        return self.own if self.other is None else max(self.other, self.own, key=fit)


def read_carried(
    path: Path, mapping: TextMapping, source: Sequence[str], target: Sequence[str], encoding: str | None
) -> list[list[Link]]:
    """The links of some lines other than the training text, in the tokens of `mapping`."""
    links = read_links(path, encoding)
    require_same_length(path, links, "the text it aligns", source)
    return carried_links(path, links, Side.of(mapping.source, source), Side.of(mapping.target, target))


def carried_links(
    path: Path, links: list[list[Link]], source: Side, target: Side, line_numbers: Sequence[int] | None = None
) -> list[list[Link]]:
    """The `links` of the file `path`, checked, and in our tokens."""
    counted = [
        side.counted_by([[link[end] for link in line] for line in links])
        for end, side in enumerate((source, target))
    ]
    sizes = [(len(first), len(second)) for first, second in zip(*counted, strict=True)]
    require_within(path, links, sizes, line_numbers)
    if counted[0] is source.own and counted[1] is target.own:
        return links
    log.info("%s counts the tokens of Moses or of plain SentencePiece, and is carried over.", describe(path))
    return [
        sorted({(i, j) for first, second in line for i in rows[first] for j in columns[second]})
        for line, rows, columns in zip(
            links, map(_overlaps, counted[0], source.own), map(_overlaps, counted[1], target.own), strict=True
        )
    ]


def _overlaps(tokens: Tokens, own: Tokens) -> list[range]:
    """For each of `tokens`, those of `own` that share a letter with it."""
    if tokens is own:
        return [range(at, at + 1) for at in range(len(own))]
    starts = list(accumulate((len(letters_of(token)) for token in own[:-1]), initial=0))
    return [
        range(bisect_right(starts, low) - 1, bisect_right(starts, high - 1)) if low < high else range(0)
        for low, high in pairwise(accumulate((len(letters_of(token)) for token in tokens), initial=0))
    ]
