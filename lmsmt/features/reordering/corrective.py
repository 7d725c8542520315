"""Reordering and bracketing, learnt from the decoder's own mistakes and not from word links."""

from collections.abc import Iterator, Sequence
from itertools import accumulate

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.features.networks.ranking import RankingNetwork
from lmsmt.features.registry import register
from lmsmt.search.forest.translation import Translation

_WIDEST = 10  # Wider halves share its vector.
_Merge = tuple[int, int, int, bool]


@register("corrective_merges")
class CorrectiveMerges(MergeFeature, RankingNetwork):
    """A network's score for each merge, from its orientation, its widths and the words at its three cuts."""

    takes_gaps = False  # It learns from trees of merges alone.

    def layout(self) -> list[int]:
        return [*accumulate([0, *[2 * len(self.vocabularies.source)] * 6, *[2 * (_WIDEST + 1)] * 2])]

    def parts_of(self, translation: Translation) -> Iterator[_Merge]:
        assert translation.tree
        for start, node in translation.tree.placed_nodes():
            if node.children:
                yield start, start + len(node.children[0].source), start + len(node.source), node.inverted

    def inputs_of(self, source: Ragged, parts: Sequence[_Merge]) -> Tensor:
        start, split, end, inverted = source.values.new_tensor(parts).T
        return _inputs(source, Merges(0 * start, start, split, end, inverted))

    def score_merges(self, context: Source, merges: Merges) -> Tensor:
        return self(_inputs(context.words, merges))


def _inputs(sentences: Ragged, merges: Merges) -> Tensor:
    """`(merge, input)`: six source words at the cuts and both widths, each joined with the orientation."""
    base = take(sentences.offsets, merges.sentence)
    start, split, last = base + merges.start, base + merges.split, base + merges.end - 1
    words = [take(sentences.beside(step, BEGIN, END), at) for step, at in ((-1, start), (1, last))]
    words += [take(sentences.values, at) for at in (start, split - 1, split, last)]
    widths = [width.clamp(max=_WIDEST) for width in (split - start, last + 1 - split)]
    return 2 * torch.stack([*words, *widths], dim=1) + merges.inverted[:, None]
