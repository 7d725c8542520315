"""Which source spans have a cell in the chart, and how they may be split.

Spans up to the inversion limit are built in every way. Longer ones can only be straight, so only those
that start the sentence are built, by appending a short span. Time then grows linearly with length.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.contract.inputs import Merges, Spans

_KINDS = 3  # Whole sentences, other spans that start a sentence, and the rest.


@dataclass(frozen=True)
class Splits:
    """All ways to build some cells of one width."""

    width: int
    cells: slice
    first: Tensor  # (cell, split): the child cell whose translation comes first
    second: Tensor  # (cell, split)
    merges: Merges  # (cell * split,)

    @property
    def parent(self) -> Tensor:
        """`(cell * split,)`: the cell that each merge builds."""
        cells = torch.arange(self.cells.start, self.cells.stop, device=self.first.device)
        return cells[:, None].expand_as(self.first).flatten()


class Cells:
    """The cells of a batch, numbered by width. Cell 0 is always empty.

    Within a width, whole sentences come first, and then the other spans that start a sentence.
    """

    def __init__(
        self, sentences: Ragged, max_inversion: int | None, longest_phrase: int, rule_span: int = 0
    ) -> None:
        """`rule_span` is the most words that a rule with gaps is applied to."""
        self.widest = int(sentences.lengths.max())
        self._limit = self.widest if max_inversion is None else max_inversion
        self._movable = max(self._limit, rule_span)  # Nothing can come before a beginning of so many words.
        self._reach = max(self._movable, longest_phrase)
        self._word_offsets = sentences.offsets

        # List the (span,) that start at each word: all from a first word, and else those within reach.
        remaining = sentences.remaining
        widths = torch.where(sentences.positions == 0, remaining, remaining.clamp(max=self._reach))
        word, step = expand(widths)
        start, width = take(sentences.positions, word), step + 1
        is_goal = (start == 0) & (width == take(remaining, word))
        begins = is_goal | ((start == 0) & (width >= self._movable))
        spans = Spans(take(sentences.rows, word), start, start + width, begins, is_goal)

        # Number them by width and kind. `_ids` leads from a span's place in that list to its cell.
        group = _KINDS * step + ~is_goal + (start > 0)
        order = group.argsort(stable=True)
        self.spans = Spans.concatenate([spans.blank(1), spans[order]])
        self._bounds = (1 + prefix_sums(count(group, _KINDS * self.widest))).tolist()
        self._first_of_word = prefix_sums(widths)
        self._ids = torch.empty_like(order).scatter_(
            0, order, torch.arange(1, len(order) + 1, device=order.device)
        )
        self.goals = take(self._ids, take(self._first_of_word, sentences.offsets[:-1] + 1) - 1)

    def __len__(self) -> int:
        return len(self.spans)

    def of_width(self, width: int) -> slice:
        """The cells that cover `width` words."""
        return self._first_kinds(width, _KINDS)

    def whole(self, width: int) -> slice:
        """The cells of `width` words that cover their sentence."""
        return self._first_kinds(width, 1)

    def beginning(self, width: int) -> slice:
        """The cells of `width` words whose translation nothing can precede."""
        return self._first_kinds(width, 2 if width >= self._movable else 1)

    def find(self, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """`(span,)`: the cell of each span, which must have one. The arguments are `(span,)` too."""
        return take(
            self._ids, take(self._first_of_word, take(self._word_offsets, sentence) + start) + end - start - 1
        )

    def splits(self, width: int) -> Splits:
        """The permitted merges of a width above 1."""
        may_invert = width <= self._limit
        cells = self.of_width(width) if may_invert else self._first_kinds(width, 2)
        spans = self.spans[cells]

        # The straight merges, whose right child is within reach. Both children are (cell, split).
        word = take(self._word_offsets, spans.sentence) + spans.start
        left_widths = torch.arange(max(1, width - self._reach), width, device=word.device)
        first = take(self._ids, take(self._first_of_word, word)[:, None] + (left_widths - 1))
        second = take(
            self._ids, take(self._first_of_word, word[:, None] + left_widths) + (width - 1 - left_widths)
        )

        # The inverted merges follow them, with the children exchanged.
        inverted = torch.zeros_like(left_widths, dtype=torch.bool)
        if may_invert:
            first, second = torch.cat([first, second], 1), torch.cat([second, first], 1)
            left_widths, inverted = left_widths.repeat(2), torch.cat([inverted, ~inverted])
        start = spans.start[:, None]
        columns = spans.sentence[:, None], start, start + left_widths, spans.end[:, None], inverted
        return Splits(
            width, cells, first, second, Merges(*(each.expand_as(first).flatten() for each in columns))
        )

    def _first_kinds(self, width: int, kinds: int) -> slice:
        first = _KINDS * (width - 1)
        return slice(self._bounds[first], self._bounds[first + kinds])
