"""Any order whose jumps keep within a limit, as in Moses (Koehn et al. 2007)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.hashing import mix
from lmsmt.search.stack.constraints.base import Moves, ReorderingConstraint
from lmsmt.search.stack.translation_options import TranslationOptions


@dataclass(frozen=True)
class _Coverage(Record):
    covered: Tensor  # (hypothesis, position): the positions beyond the sentence count as covered
    last_end: Tensor  # (hypothesis,)


class FreeConstraint(ReorderingConstraint):
    """The distortion limit of Moses.

    A phrase must start within `limit` words of the last one's end, and end within as many of the first gap.
    """

    def __init__(self, available: TranslationOptions, limit: int | None) -> None:
        super().__init__(available.best.device)
        self._available, lengths = available, available.words.lengths
        self._positions = torch.arange(int(lengths.max()) + 1, device=lengths.device)
        self._limit = len(self._positions) if limit is None else limit

    def start(self) -> tuple[Tensor, _Coverage]:
        lengths = self._available.words.lengths
        sentence, zeros = torch.arange(len(lengths), device=lengths.device), torch.zeros_like(lengths)
        return self._available.future(sentence, zeros, lengths), _Coverage(
            self._positions >= lengths[:, None], zeros
        )

    def key(self, state: _Coverage) -> Tensor:
        return (state.covered * mix(self._positions)).sum(1) + state.last_end

    def future(self, sentence: Tensor, state: _Coverage) -> Tensor:
        """`(hypothesis,)`: the estimate for the words that are left, which its score includes."""
        covered, positions = state.covered, self._positions
        starts_gap = ~covered & (covered.roll(1, 1) | (positions == 0))
        return (
            self._available.future(sentence[:, None], positions, self._gap_ends(state)).masked_fill(
                ~starts_gap, 0.0
            )
        ).sum(1)

    def hash_of_beginning(self, sentence: Tensor, state: _Coverage) -> Tensor:
        """`(hypothesis,)`: a hash of the sentence and the source words of the translation's beginning.

        Those are the covered words or, in a search from the right, the words that are left.
        """
        lengths, backward = take(self._available.words.lengths, sentence)[:, None], self._available.backward
        positions = lengths - 1 - self._positions if backward else self._positions
        is_early = (state.covered != backward) & (self._positions < lengths)
        return (is_early * mix(positions)).sum(1) + sentence

    def _gap_ends(self, state: _Coverage) -> Tensor:
        """`(hypothesis, position)`: the first covered position from each on."""
        return self._positions.where(state.covered, len(self._positions)).flip(1).cummin(1).values.flip(1)

    def moves(self, sentence: Tensor, priority: Tensor, state: _Coverage) -> Moves:
        available, positions, size = self._available, self._positions, len(self._positions)
        # For each position, where the gap that it lies in starts and ends.
        lows = ((positions + 1) * state.covered).cummax(1).values
        highs = self._gap_ends(state)
        first = positions.masked_fill(state.covered, size).amin(1)
        reach = (first + self._limit).minimum(available.next_wall(sentence, first))

        # A (choice,) must lie within one gap, and keep both limits.
        choices = available.starting(sentence, first, reach.maximum(first + 1))
        fits = choices.end <= take(highs.flatten(), choices.row * size + choices.start)
        fits &= (choices.start == take(first, choices.row)) | (choices.end <= take(reach, choices.row))
        fits &= (choices.start - take(state.last_end, choices.row)).abs() <= self._limit
        choices = choices[pick(fits)]
        own, place = take(sentence, choices.row), choices.row * size + choices.start
        gain = available.cutting(own, take(lows.flatten(), place), choices, take(highs.flatten(), place))
        chosen, option, gain = available.best_options(own, take(priority, choices.row), choices.span, gain)

        # Mark the words of each (move,) as covered.
        choices = choices[chosen]
        is_new = (choices.start[:, None] <= positions) & (positions < choices.end[:, None])
        after = _Coverage(take(state.covered, choices.row) | is_new, choices.end)
        return Moves(choices.row, option, gain, after, torch.zeros_like(option))
