"""Protected spans as walls: the inversions that would break a line's tags or its placeholders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter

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
        marked = (each.raw for each in source.tokens if isinstance(each, Annotated) and each.raw)
        if all(SPANS.isdisjoint(map(_KIND, tokens)) for tokens in marked):
            return None
        lines = [
            each.raw if isinstance(each, Annotated) and each.raw else [Token("")] * len(each)
            for each in source.tokens
        ]
        ordered = [keeps_its_order(token) for token in chain(*lines)]
        pairs = [pair for line in lines for pair in _signed_pairs(line)]
        if sum(ordered) < 2 and not any(pairs):
            return None
        flags, signed = (source.words.values.new_tensor(each) for each in (ordered, pairs))
        return cls(source, prefix_sums(flags), prefix_sums(signed.sign() * mix(signed.abs())))

    def forbid(self, merges: Merges) -> Tensor:
        """`(merge,)`: an inversion may swap no two such placeholders, and move no tag without its partner."""
        cuts = merges.cuts(self.source)
        start, split, end = (take(self.ordered, cut) for cut in cuts)
        swaps_placeholders = (start < split) & (split < end)
        start, split, end = (take(self.tags, cut) for cut in cuts)
        return merges.inverted & (swaps_placeholders | (start != split) | (split != end))


def _signed_pairs(tokens: Sequence[Token]) -> Iterator[int]:
    """For each token, a number for its pair of tags, which is negative for the closing one, or else 0."""
    pending = []
    for number, token in enumerate(tokens, 1):
        if token.kind == Kind.OPENING:
            pending.append(number)
            yield number
        elif token.kind == Kind.CLOSING:
            yield -(pending.pop() if pending else number)  # Its partner may be in an earlier sentence.
        else:
            yield 0
