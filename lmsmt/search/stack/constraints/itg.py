"""The ITG constraint (Zens, Ney, Watanabe and Sumita 2004, section 3.2), by shifting and reducing blocks.

Each phrase is shifted onto a stack, and is merged with the block below for as long as the two adjoin. The
next phrase must lie in one of the two gaps that touch the top block. That admits exactly the orders of an
ITG, each with one tree, so the features of merges apply as well. The paper's own test on the coverage admits
too many.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.hashing import append
from lmsmt.contract.inputs import Merges
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.stack.constraints.base import Moves, ReorderingConstraint, Trails
from lmsmt.search.stack.translation_options import TranslationOptions


@dataclass(frozen=True)
class _Blocks(Record):
    """Each is the top of a stack. The bottom is an empty block at position 0. Each tensor is `(block,)`."""

    start: Tensor
    end: Tensor
    low: Tensor  # The gaps beside it run from here to `start`, and from `end` to `high`.
    high: Tensor
    settled: Tensor  # How many words form one block at the bottom, which no inversion can touch any more.
    below: Tensor
    states: States


class ItgConstraint(ReorderingConstraint):
    """Allows the orders of an ITG, and scores the merges of their trees.

    `scorer` has the state features that need a tree, and `states: (option,)` are theirs.
    """

    def __init__(
        self, available: TranslationOptions, scorer: Scorer, states: States, limit: int | None
    ) -> None:
        super().__init__(available.best.device)
        self._available, self._scorer, self._states = available, scorer, states
        lengths = available.words.lengths
        self._limit = int(lengths.max()) if limit is None else limit
        zeros = torch.zeros_like(lengths)
        self._bottoms = _Blocks(
            zeros, zeros, zeros, lengths, zeros, zeros, tuple(each[zeros] for each in states)
        )
        self._blocks, self._hashes = Growing(self._bottoms[:1]), zeros[:1]
        self._merges = Growing(self.merges)

    def start(self) -> tuple[Tensor, _Blocks]:
        sentence = torch.arange(len(self._bottoms), device=self._hashes.device)
        return self._available.future(sentence, self._bottoms.low, self._bottoms.high), self._bottoms

    def key(self, state: _Blocks) -> Tensor:
        own = self._scorer.recombination_keys(state.states, len(state))
        return append(append(take(self._hashes, state.below), (state.start << 32) + state.end), own)

    def moves(self, sentence: Tensor, priority: Tensor, state: _Blocks) -> Moves:
        available = self._available
        self._hashes = torch.cat([self._hashes, self.key(state)])
        stored = self._blocks.add(state)

        # A (choice,) must lie in a gap beside the top block, and within reach of what is settled.
        reach = (state.settled + self._limit).minimum(available.next_wall(sentence, state.settled))
        choices = available.starting(
            sentence, state.low, state.high.minimum(reach.maximum(state.settled + 1))
        )
        top = replace(state, states=())[choices.row]
        is_left = choices.start < top.end
        low, high = torch.where(is_left, top.low, top.end), torch.where(is_left, top.start, top.high)
        is_near = (choices.start == top.settled) | (choices.end <= take(reach, choices.row))
        fits = pick((choices.end <= high) & is_near)
        choices, low, high = choices[fits], take(low, fits), take(high, fits)
        own = take(sentence, choices.row)
        gain = available.cutting(own, low, choices, high)
        chosen, option, gain = available.best_options(own, take(priority, choices.row), choices.span, gain)

        # Shift the phrase of each (move,), and reduce for as long as the top two blocks adjoin.
        choices = choices[chosen]
        bounds = take(low, chosen), take(high, chosen), take(state.settled, choices.row)
        states = tuple(each[option] for each in self._states)
        blocks = _Blocks(choices.start, choices.end, *bounds, take(stored, choices.row), states)
        moves = Moves(choices.row, option, gain, blocks, torch.zeros_like(option))
        self._reduce(take(own, chosen), moves)
        return moves

    def _reduce(self, sentence: Tensor, moves: Moves) -> None:
        """Merge the top blocks of `moves` downwards, in place."""
        blocks, rows = moves.state, torch.arange(len(moves), device=sentence.device)
        while len(rows):
            top = blocks[rows]
            below = self._blocks.rows[top.below]
            adjoin = pick((below.end > 0) & ((below.end == top.start) | (top.end == below.start)))
            rows, top, below = take(rows, adjoin), top[adjoin], below[adjoin]
            if len(rows):
                gain, merged, merges = self._merge(take(sentence, rows), below, top)
                blocks.put(rows, merged)
                moves.gain.index_add_(0, rows, gain)
                trails = Trails(take(moves.trail, rows), self._merges.add(merges))
                moves.trail.index_copy_(0, rows, self.trails.add(trails))
        self.merges = self._merges.rows

        is_settled = (blocks.start == 0) & (take(self._blocks.rows.end, blocks.below) == 0)
        blocks.settled.copy_(blocks.end.where(is_settled, blocks.settled))
        whole = pick(blocks.settled == take(self._available.words.lengths, sentence))
        if len(whole):
            states = blocks[whole].states
            ends = self._scorer.begin_sentence(states, len(whole)) + self._scorer.end_sentence(
                states, len(whole)
            )
            moves.gain.index_add_(0, whole, ends)

    def _merge(self, sentence: Tensor, below: _Blocks, top: _Blocks) -> tuple[Tensor, _Blocks, Merges]:
        start, end = below.start.minimum(top.start), below.end.maximum(top.end)
        split, inverted = below.start.maximum(top.start), top.start < below.start
        split = self._available.mirrored(sentence, split, split)[0]
        first, last = self._available.mirrored(sentence, start, end)
        merges = Merges(sentence, first, split, last, inverted)
        halves = (top, below) if self._available.backward else (below, top)
        gain, states = self._scorer.join_states(halves[0].states, halves[1].states, inverted)
        merged = replace(below, start=start, end=end, states=states)
        return gain + self._scorer.merge(merges), merged, merges
