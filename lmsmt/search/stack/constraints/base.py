"""The reordering constraint: the rule for what comes next, which tells one stack search from another."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.growing import Growing
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Options

NO_TRAIL = 0


@dataclass(frozen=True)
class Moves(Record):
    """Hypotheses with the option that each translates next. Each tensor is `(move,)`."""

    parent: Tensor  # The hypothesis.
    option: Tensor
    gain: Tensor  # The change in the score, which always includes an estimate for all words that are left.
    state: Any  # The constraint's own, after the move.
    trail: Tensor  # The merges that the move brings, as a row of `ReorderingConstraint.trails`.


@dataclass(frozen=True)
class Trails(Record):
    """Linked lists of merges. Each field is `(link,)`."""

    previous: Tensor
    merge: Tensor  # A row of `ReorderingConstraint.merges`.


class ReorderingConstraint:
    """Which source spans the hypotheses of one batch may translate next.

    Its state for each hypothesis is a `Record`. Every hypothesis must have a move.
    """

    merges: Merges

    def __init__(self, device: torch.device) -> None:
        zero = torch.zeros(1, dtype=torch.int64, device=device)
        self.merges = Merges(zero, zero, zero, zero, zero.bool())
        self.trails = Growing(Trails(zero, zero))

    def start(self) -> tuple[Tensor, Record]:
        """The `(sentence,)` scores and the states of the empty translations."""
        raise NotImplementedError

    def moves(self, sentence: Tensor, priority: Tensor, state: Any) -> Moves:
        """For each sentence, the moves with the best sums of their gain and their parent's `priority`.

        All three arguments have a row for each hypothesis.
        """
        raise NotImplementedError

    def key(self, state: Any) -> Tensor:
        """`(hypothesis,)`: equal where two hypotheses of a bin have the same ways to go on."""
        raise NotImplementedError

    def derivations(self, sentence: Tensor, rules: Options, owner: Tensor, trails: Tensor) -> Derivations:
        """The derivations of finished paths, from their options, those options' owners and their trails."""
        merges, rule = self._merges_on(trails)
        return Derivations.of_parts(sentence, rules, owner, merges, take(owner, rule))

    def _merges_on(self, trails: Tensor) -> tuple[Merges, Tensor]:
        """All merges of `trails: (row,)`, and the `(merge,)` row that each belongs to."""
        rows = torch.arange(len(trails), device=trails.device)
        merges, owners = [rows[:0]], [rows[:0]]
        while len(going := pick(trails != NO_TRAIL)):
            links, rows = self.trails.rows[take(trails, going)], take(rows, going)
            merges.append(links.merge)
            owners.append(rows)
            trails = links.previous
        return self.merges[torch.cat(merges)], torch.cat(owners)
