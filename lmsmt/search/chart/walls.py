"""The inversions that would break a line's markup, its brackets or the order of its placeholders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate

import torch
from torch import Tensor

from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.hashing import mix
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.raw.brackets import marks_in, pair_marks
from lmsmt.corpus.raw.copying import keeps_its_order
from lmsmt.corpus.raw.markup import enclosures
from lmsmt.corpus.raw.tokens import PAIRED, SPANS, Token, places_of

_ORDERED, _MARKUP, _BRACKETS = range(3)


@dataclass(frozen=True)
class Walls:
    """Running sums over the words of a batch. All are `(word + 1,)`."""

    source: Source
    ordered: Tensor  # Of the placeholders that a program fills in by their order.
    markup: Tensor  # An enclosure adds a hash where it begins, and takes it away where it ends.
    pairs: Tensor  # The same for markup, brackets and quotation marks together.

    @classmethod
    def of(cls, source: Source) -> "Walls | None":
        """The walls of a batch, or None if it has nothing to keep in order."""
        starts = accumulate(map(len, source.tokens), initial=0)
        found = [
            (start + at, column, ended, begun)
            for start, line in zip(starts, source.tokens, strict=False)
            if isinstance(line, Annotated) and line.raw
            for at, column, ended, begun in _walls_in(line.raw)
        ]
        if len(found) < 2 and all(column == _ORDERED for _, column, _, _ in found):
            return None
        words = source.words.values
        place, column, ended, begun = words.new_tensor(found).T
        steps = torch.where(column == _ORDERED, 1, (begun != 0) * mix(begun) - (ended != 0) * mix(ended))
        table = words.new_zeros(3 * len(words)).index_add_(0, column * len(words) + place, steps)
        ordered, markup, brackets = map(prefix_sums, table.view(3, -1))
        return cls(source, ordered, markup, markup + brackets)

    def forbid(self, merges: Merges) -> Tensor:
        """`(merge,)`: no inversion may swap two such placeholders, or move a mark without its partner."""
        cuts = merges.cuts(self.source)
        start, split, end = (take(self.ordered, cut) for cut in cuts)
        swaps_placeholders = (start < split) & (split < end)
        start, split, end = (take(self.pairs, cut) for cut in cuts)
        return merges.inverted & (swaps_placeholders | (start != split) | (split != end))


def _walls_in(tokens: Sequence[Token]) -> Iterator[tuple[int, int, int, int]]:
    """For each wall: its position, its kind, and the enclosures that it ends and begins, or 0 for none."""
    if spans := places_of(SPANS, tokens):
        yield from ((at, _ORDERED, 0, 0) for at in spans if keeps_its_order(tokens[at]))
        for at, ended, begun in enclosures(tokens, [at for at in spans if tokens[at].kind in PAIRED]):
            yield at, _MARKUP, ended, begun
    if marks := marks_in(tokens):
        for opening, closing in pair_marks(tokens, marks).pairs:
            yield from ((opening, _BRACKETS, 0, opening + 1), (closing, _BRACKETS, opening + 1, 0))
