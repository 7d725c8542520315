"""The stack search of one batch: bins by the number of covered source words, filled in turn."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.groups import count, order_by_group
from lmsmt.base.tensors.hashing import append, mix
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.prefixes import RIGHT_TO_LEFT
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.chart.pruning import fill_beams
from lmsmt.search.config import SearchConfig
from lmsmt.search.stack.constraints.base import ReorderingConstraint
from lmsmt.search.stack.lattice import Lattice
from lmsmt.search.stack.reading import Cursors, Reading


@dataclass(frozen=True)
class _Paths(Record):
    """Partial translations. Each tensor is `(path,)`."""

    sentence: Tensor
    score: Tensor  # With the constraint's estimate for the words that are left.
    parent: Tensor  # A hypothesis of the lattice.
    option: Tensor  # The last.
    trail: Tensor
    constraint: Any
    states: States
    cursors: Cursors


class Bins:
    """The loop of a stack search, over one bin for each number of covered source words.

    `scorer` has the state features that join a prefix with a phrase, and `states: (option,)` are theirs.
    The constraint's gains include the options' own scores, and their rest costs under `scorer`.
    """

    def __init__(
        self,
        source: Source,
        options: Options,
        constraint: ReorderingConstraint,
        scorer: Scorer,
        states: States,
        reading: Reading,
        config: SearchConfig,
    ) -> None:
        self._lengths, self._widths = source.words.lengths, options.covered
        self._constraint, self._scorer, self._states, self._reading = constraint, scorer, states, reading
        self._config, self._backward = config, config.direction == RIGHT_TO_LEFT
        self._rest_costs = scorer.rest_costs(states, len(options))
        self._waiting: dict[int, list[_Paths]] = defaultdict(list)
        # For each bin: its number, its paths, and their numbers in the lattice.
        self.kept: list[tuple[int, Any, Tensor]] = []
        self._lattice = Lattice(source, options, constraint, self._backward)

    def fill(self, stop: Tensor | None = None, size: int = 1) -> Lattice:
        """Run the search, for lists of `size` translations.

        With `stop: (sentence,)`, a path that covers so many words goes no further, and is `kept`.
        """
        sentence = torch.arange(len(self._lengths), device=self._lengths.device)
        (scores, state), zeros = self._constraint.start(), torch.zeros_like(sentence)
        empty = _Paths(sentence, scores, zeros, zeros, zeros, state, (), self._reading.start(sentence))
        self._extend(0, empty, zeros, scores)
        for covered in range(1, int(self._lengths.max()) + 1):
            if parts := self._waiting.pop(covered, None):
                paths, hypotheses, priority = self._keep_best(covered, _Paths.concatenate(parts), size)
                if stop is not None:
                    self.kept.append((covered, paths, hypotheses))
                    going = pick(take(stop, paths.sentence) > covered)
                    paths, hypotheses, priority = paths[going], take(hypotheses, going), take(priority, going)
                self._extend(covered, paths, hypotheses, priority)
        self._scorer.require_finite()
        return self._lattice

    def _extend(self, covered: int, paths: _Paths, hypotheses: Tensor, priority: Tensor) -> None:
        """Extend the paths of a bin by one phrase, and put the longer paths into later bins."""
        if not len(paths):
            return
        # The constraint gives the best (move,) of each sentence. Sort them by the bins that they lead to.
        moves = self._constraint.moves(paths.sentence, priority, paths.constraint)
        widths = take(self._widths, moves.option)
        width_count = int(widths.max()) + 1
        moves, sizes = moves[order_by_group(widths, width_count)], count(widths, width_count)

        # The state features join each prefix with its phrase.
        gains, states = self._join(covered, paths.states, moves.parent, moves.option)
        longer = _Paths(
            take(paths.sentence, moves.parent),
            take(paths.score, moves.parent) + moves.gain + gains,
            take(hypotheses, moves.parent),
            moves.option,
            moves.trail,
            moves.state,
            states,
            paths.cursors[moves.parent],
        )

        # The prefix features score only the first symbol now, and the others if the path survives in its bin.
        rows = torch.arange(len(longer), device=widths.device)
        self._reading.read(longer.cursors, longer.score, longer.option, rows, depth=0)
        start = 0
        for width, size in enumerate(sizes.tolist()):
            if size:
                self._waiting[covered + width].append(longer[start : start + size])
            start += size

    def _join(self, covered: int, prefixes: States, parent: Tensor, option: Tensor) -> tuple[Tensor, States]:
        phrases, estimates = tuple(each[option] for each in self._states), take(self._rest_costs, option)
        if not covered:
            gains = 0 if self._backward else self._scorer.begin_sentence(phrases, len(option))
            return gains - estimates, phrases
        halves = tuple(each[parent] for each in prefixes), phrases
        first, second = halves[::-1] if self._backward else halves
        gains, states = self._scorer.join_states(first, second, torch.zeros_like(option, dtype=torch.bool))
        return gains - estimates, states

    def _keep_best(self, covered: int, paths: _Paths, size: int) -> tuple[_Paths, Tensor, Tensor]:
        """The hypotheses of a bin that go on, with their numbers in the lattice and their priorities."""
        config, ends_here = self._config, self._lengths == covered
        # Read the rest of each last phrase, and drop the paths whose prefixes fall behind. Those that stay
        # in a sentence's last bin are all that its list can hold.
        limits = torch.where(
            ends_here, max(config.bin_prefixes * config.final_factor, size), config.bin_prefixes
        )
        paths = paths[self._reading.read_on(paths.cursors, paths.score, paths.option, paths.sentence, limits)]
        is_whole = take(ends_here, paths.sentence)
        self._finish(paths, pick(is_whole))

        # Whole translations have no future to differ in, so they all recombine.
        key = append(
            self._constraint.key(paths.constraint), self._scorer.recombination_keys(paths.states, len(paths))
        )
        key = append(key, paths.cursors.hashes()) * ~is_whole + mix(paths.sentence)
        priority = paths.score + self._scorer.rest_costs(paths.states, len(paths)) * ~is_whole
        winners, heads = fill_beams(paths.sentence, key, priority, len(self._lengths), config.bin_size)
        hypotheses = self._lattice.add(
            covered, paths.sentence, paths.parent, paths.option, paths.trail, paths.score, winners, heads
        )
        going = pick(~take(is_whole, winners))
        winners = take(winners, going)
        return paths[winners], take(hypotheses, going), take(priority, winners)

    def _finish(self, paths: _Paths, whole: Tensor) -> None:
        if len(whole):
            scorer, states = self._scorer, tuple(each[whole] for each in paths.states)
            ends = scorer.begin_sentence(states, len(whole)) + scorer.end_sentence(states, len(whole))
            paths.score.index_add_(0, whole, ends)
            self._reading.finish(paths.cursors, paths.score, whole)
