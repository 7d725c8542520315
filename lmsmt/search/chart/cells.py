"""Which source spans have a cell in the chart, and how they may be split.

Spans up to the inversion limit are built in every way. Longer ones can only be straight, so only those
that start the sentence are built, by appending a short span. Time then grows linearly with length.
"""

from dataclasses import dataclass
from itertools import pairwise

import torch
from torch import Tensor

from lmsmt.contract.inputs import Merges, Spans
from lmsmt.tensors import Ragged, expand, prefix_sums, take
from lmsmt.tensors.groups import count


@dataclass(frozen=True)
class Splits:
    """All ways to build some cells. Flat tensors run over cells, and over the splits of each."""

    first: Tensor  # (cell, split): the child cell whose translation comes first
    second: Tensor  # (cell, split)
    parent: Tensor  # (cell * split,)
    merges: Merges


class Cells:
    """The cells of a batch, numbered by width. Cell 0 is always empty."""

    def __init__(self, sentences: Ragged, max_inversion: int | None, longest_phrase: int) -> None:
        self.widest = int(sentences.lengths.max())
        self._limit = self.widest if max_inversion is None else max_inversion
        self._reach = max(self._limit, longest_phrase)
        self._word_offsets = sentences.offsets

        remaining = sentences.remaining
        widths = torch.where(sentences.positions == 0, remaining, remaining.clamp(max=self._reach))
        word, step = expand(widths)
        start, width = take(sentences.positions, word), step + 1
        is_goal = (start == 0) & (width == take(remaining, word))
        begins = is_goal | ((start == 0) & (width >= self._limit))
        spans = Spans(take(sentences.rows, word), start, start + width, begins, is_goal)

        group = 2 * step + (start > 0)  # Within a width, the cells that start a sentence come first.
        order = group.argsort(stable=True)
        self.spans = Spans.concatenate([spans.blank(1), spans[order]])
        self._bounds = list(pairwise((1 + prefix_sums(count(group, 2 * self.widest))).tolist()))
        self._first_of_word = prefix_sums(widths)
        self._ids = torch.empty_like(order).scatter_(
            0, order, torch.arange(1, len(order) + 1, device=order.device)
        )
        self.goals = self.find(
            sentences.rows[sentences.offsets[:-1]], 0 * sentences.lengths, sentences.lengths
        )

    def __len__(self) -> int:
        return len(self.spans)

    def of_width(self, width: int) -> slice:
        """The cells that cover `width` words."""
        return slice(self._bounds[2 * width - 2][0], self._bounds[2 * width - 1][1])

    def find(self, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """The cells of spans that have one. All are `(span,)`."""
        return take(
            self._ids, take(self._first_of_word, take(self._word_offsets, sentence) + start) + end - start - 1
        )

    def splits(self, width: int) -> Splits:
        """The permitted merges of a width above 1."""
        may_invert = width <= self._limit
        cells = self.of_width(width) if may_invert else slice(*self._bounds[2 * width - 2])
        spans = self.spans[cells]
        left_widths = torch.arange(max(1, width - self._reach), width, device=spans.start.device)
        inverted = torch.arange((1 + may_invert) * len(left_widths), device=spans.start.device) >= len(
            left_widths
        )
        split = spans.start[:, None] + left_widths.repeat(1 + may_invert)

        def spread(column: Tensor) -> Tensor:
            return column.expand_as(split).reshape(-1)

        sentence, start, end = (
            spread(column[:, None]) for column in (spans.sentence, spans.start, spans.end)
        )
        merges = Merges(sentence, start, split.view(-1), end, spread(inverted))
        left, right = self.find(sentence, start, merges.split), self.find(sentence, merges.split, end)
        swap = (right - left) * merges.inverted
        parent = spread(torch.arange(cells.start, cells.stop, device=split.device)[:, None])
        return Splits((left + swap).view_as(split), (right - swap).view_as(split), parent, merges)
