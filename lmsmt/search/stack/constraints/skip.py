"""The IBM constraint for phrases (Zens, Ney, Watanabe and Sumita 2004, section 3.1).

The source is read in order. Up to `skips` phrases may be passed over, and each is translated later as one
phrase. With none, the search is monotone.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.search.stack.constraints.base import Moves, ReorderingConstraint
from lmsmt.search.stack.translation_options import Choices, TranslationOptions

_EMPTY = 2**20  # The start and end of a slot that holds no phrase. Such slots come last.


@dataclass(frozen=True)
class _Skipped(Record):
    frontier: Tensor  # (hypothesis,): the first word that is neither translated nor skipped
    starts: Tensor  # (hypothesis, skips + 1), ascending. The last slot is always empty.
    ends: Tensor


@dataclass(frozen=True)
class _Ways(Record):
    """Hypotheses, each after some more skips."""

    parent: Tensor
    gain: Tensor
    state: _Skipped


class SkipConstraint(ReorderingConstraint):
    """Monotone order, but for a few phrases."""

    def __init__(self, available: TranslationOptions, skips: int) -> None:
        super().__init__(available.best.device)
        self._available, self._skips = available, skips

    def start(self) -> tuple[Tensor, _Skipped]:
        lengths = self._available.words.lengths
        slots, zeros = lengths.new_full((len(lengths), self._skips + 1), _EMPTY), torch.zeros_like(lengths)
        sentence = torch.arange(len(lengths), device=lengths.device)
        return self._available.future(sentence, zeros, lengths), _Skipped(zeros, slots, slots)

    def key(self, state: _Skipped) -> Tensor:
        return hash_table_rows(torch.cat([state.frontier[:, None], state.starts, state.ends], dim=1))

    def moves(self, sentence: Tensor, priority: Tensor, state: _Skipped) -> Moves:
        # A move translates a skipped phrase, or the phrase at the frontier after any number of new skips.
        level = _Ways(torch.arange(len(sentence), device=sentence.device), torch.zeros_like(priority), state)
        found = [self._translate_skipped(sentence, state, slot) for slot in range(self._skips)]
        for skips in range(self._skips + 1):
            choices, level = self._pass_next(sentence, level)
            found.append((choices.span, level))
            if skips < self._skips:
                level = self._skip(sentence, choices, level)
        span, ways = torch.cat([span for span, _ in found]), _Ways.concatenate([ways for _, ways in found])
        chosen, option, gain = self._available.best_options(
            take(sentence, ways.parent), take(priority, ways.parent), span, ways.gain
        )
        return Moves(take(ways.parent, chosen), option, gain, ways.state[chosen], torch.zeros_like(option))

    def _pass_next(self, sentence: Tensor, ways: _Ways) -> tuple[Choices, _Ways]:
        """Each phrase that starts at a frontier, and the way with its frontier after that phrase."""
        available, own, state = self._available, take(sentence, ways.parent), ways.state
        length = take(available.words.lengths, own)
        choices = available.starting(own, state.frontier, (state.frontier + 1).minimum(length))
        reach = available.next_wall(own, state.starts[:, 0].minimum(length))
        choices = choices[pick(choices.end <= take(reach, choices.row))]
        ways, own = ways[choices.row], take(own, choices.row)
        gain = ways.gain + available.cutting(own, choices.start, choices, take(length, choices.row))
        return choices, _Ways(ways.parent, gain, _Skipped(choices.end, ways.state.starts, ways.state.ends))

    def _skip(self, sentence: Tensor, passed: Choices, ways: _Ways) -> _Ways:
        """Put the phrases that were just passed into a slot, where there is a free one."""
        rows = pick(ways.state.starts[:, -2] == _EMPTY)
        passed, ways = passed[rows], ways[rows]
        state = _with_slot(ways.state, -2, passed.start, passed.end)
        return _Ways(ways.parent, ways.gain + take(self._available.best, passed.span), state)

    def _translate_skipped(self, sentence: Tensor, state: _Skipped, slot: int) -> tuple[Tensor, _Ways]:
        rows = pick(state.starts[:, slot] != _EMPTY)
        start, end = take(state.starts[:, slot], rows), take(state.ends[:, slot], rows)
        choices = self._available.starting(take(sentence, rows), start, start + 1)
        choices = choices[pick(choices.end == take(end, choices.row))]
        parent, empty = take(rows, choices.row), torch.full_like(choices.row, _EMPTY)
        after = _with_slot(state[parent], slot, empty, empty)
        return choices.span, _Ways(parent, -take(self._available.best, choices.span), after)


def _with_slot(state: _Skipped, slot: int, start: Tensor, end: Tensor) -> _Skipped:
    starts, ends = state.starts.clone(), state.ends.clone()
    starts[:, slot], ends[:, slot] = start, end
    return _Skipped(state.frontier, starts.sort(1).values, ends.sort(1).values)
