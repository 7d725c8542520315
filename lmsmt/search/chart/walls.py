"""Protected spans as walls: the inversions that would break a line's tags or its placeholders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, compress, count
from operator import attrgetter

import torch
from torch import Tensor

from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.raw.copying import keeps_its_order
from lmsmt.corpus.raw.tokens import SPANS, Kind, Token

_KIND = attrgetter("kind")


@dataclass(frozen=True)
class Walls:
    """Running sums over the words of a batch. Both are `(word + 1,)`."""

    source: Source
    ordered: Tensor  # Of the placeholders that a program fills in by their order.
    tags: Tensor  # A pair of tags adds a hash where it opens, and takes it away where it closes.

    @classmethod
    def of(cls, source: Source) -> "Walls | None":
        """The walls of a batch, or None if it has nothing to keep in order."""
        starts = accumulate(map(len, source.tokens), initial=0)
        found = [
            (start + at, keeps_its_order(token), pair)
            for start, line in zip(starts, source.tokens, strict=False)
            if isinstance(line, Annotated) and line.raw
            for at, token, pair in _spans_in(line.raw)
        ]
        if sum(is_ordered for _, is_ordered, _ in found) < 2 and not any(pair for *_, pair in found):
            return None
        words = source.words.values
        place, *columns = words.new_tensor(found).T
        flags, signed = (torch.zeros_like(words).index_copy_(0, place, each) for each in columns)
        return cls(source, prefix_sums(flags), prefix_sums(signed.sign() * mix(signed.abs())))

    def forbid(self, merges: Merges) -> Tensor:
        """`(merge,)`: an inversion may swap no two such placeholders, and move no tag without its partner."""
        cuts = merges.cuts(self.source)
        start, split, end = (take(self.ordered, cut) for cut in cuts)
        swaps_placeholders = (start < split) & (split < end)
        start, split, end = (take(self.tags, cut) for cut in cuts)
        return merges.inverted & (swaps_placeholders | (start != split) | (split != end))


def _spans_in(tokens: Sequence[Token]) -> Iterator[tuple[int, Token, int]]:
    """Each protected span with its position, and a number for its pair of tags, or else 0.

    The number is negative for the closing tag.
    """
    pending = []
    for at in compress(count(), map(SPANS.__contains__, map(_KIND, tokens))):
        token, pair = tokens[at], 0
        if token.kind == Kind.OPENING:
            pending.append(pair := at + 1)
        elif token.kind == Kind.CLOSING:
            pair = -(pending.pop() if pending else at + 1)  # Its partner may be in an earlier sentence.
        yield at, token, pair
