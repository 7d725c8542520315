"""A stack of source spans: left-to-right hierarchical decoding (Watanabe, Tsukada and Isozaki 2006).

A rule has all its target words before its gaps. It rewrites the span on top, and its gaps take that span's
place. A phrase pair may stand anywhere in the span, and the words on its two sides then become gaps, in
either order. Those are the paper's phrase-based rules.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.growing import Growing
from lmsmt.base.tensors.hashing import append
from lmsmt.contract.gaps import Expansions, NestedDerivations, Rules
from lmsmt.contract.scorer import Scorer
from lmsmt.search.stack.constraints.base import Moves, ReorderingConstraint
from lmsmt.search.stack.translation_options import TranslationOptions


@dataclass(frozen=True)
class _Stacks(Record):
    """Linked lists of spans, of which row 0 is empty. Each field is `(stack,)`."""

    start: Tensor
    end: Tensor
    below: Tensor
    hash: Tensor


@dataclass(frozen=True)
class _Pending(Record):
    stack: Tensor  # (hypothesis,)


def is_normal(rules: Rules) -> Tensor:
    """`(option,)`: no target word follows a gap."""
    return rules.seams[:, 0] == rules.target.words.lengths


class SpanConstraint(ReorderingConstraint):
    """A rule that leaves the order of the source may reach over `limit` words at most, and over no wall."""

    def __init__(
        self, available: TranslationOptions, rules: Rules, scorer: Scorer, limit: int | None
    ) -> None:
        super().__init__(available.best.device)
        self._available, self._swapped, self._scorer = available, rules.swapped, scorer
        self._patterns = patterns = rules[available.leaders]
        self._leads, self._trails = patterns.leads, patterns.trails
        self._limit = int(available.words.lengths.max()) if limit is None else limit
        zero = self.trails.rows.previous
        self._stacks = Growing(_Stacks(zero, zero, zero, zero))
        self._expansions = Growing(Expansions(zero, zero, zero, zero, zero.bool(), zero.bool()))

    def start(self) -> tuple[Tensor, _Pending]:
        lengths = self._available.words.lengths
        sentence, zeros = torch.arange(len(lengths), device=lengths.device), torch.zeros_like(lengths)
        return self._available.future(sentence, zeros, lengths), _Pending(self._push(zeros, lengths, zeros))

    def key(self, state: _Pending) -> Tensor:
        return take(self._stacks.rows.hash, state.stack)

    def moves(self, sentence: Tensor, priority: Tensor, state: _Pending) -> Moves:
        available, top = self._available, self._stacks.rows[state.stack]
        reach = (top.start + self._limit).minimum(available.next_wall(sentence, top.start))
        row, span, gaps, is_glue = self._choices(sentence, top, reach)
        own, widths = take(sentence, row), gaps.diff(dim=2)[:, :, 0]
        gain = available.future(own[:, None], gaps[:, :, 0], gaps[:, :, 1]).sum(1)
        gain -= take(available.future(sentence, top.start, top.end), row)

        # A phrase pair with words on both sides comes twice, once for each order of those.
        choice, turn = expand(1 + (is_glue & (widths[:, 1] > 0) & take(top.end <= reach, row)))
        chosen, option, gain = available.best_options(
            *(take(each, choice) for each in (own, take(priority, row), span, gain))
        )
        swapped, choice = (take(turn, chosen) > 0) | take(self._swapped, option), take(choice, chosen)
        parent, gaps = take(row, choice), take(gaps, choice)
        first, second = gaps.flip(1).where(swapped[:, None, None], gaps).permute(1, 2, 0)
        top = top[parent]
        steps = Expansions(
            top.start,
            top.end,
            first[1] - first[0],
            second[1] - second[0],
            take(is_glue, choice),
            top.below > 0,
        )
        stack = self._push(first[0], first[1], self._push(second[0], second[1], top.below))
        gain += self._scorer.expand(steps)
        return Moves(parent, option, gain, _Pending(stack), self._expansions.add(steps))

    def derivations(self, sentence: Tensor, rules: Rules, owner: Tensor, trails: Tensor) -> NestedDerivations:  # type: ignore[override]
        steps, words = self._expansions.rows[trails], rules.target.words
        keys, by_source = ((owner << 32) + rules.start).sort()
        low, high = (torch.searchsorted(keys, (owner << 32) + each) for each in (steps.start, steps.end))
        before = prefix_sums(take(words.lengths, by_source))  # A span has the words of all rules within it.
        start = words.offsets[:-1] - take(words.offsets, torch.searchsorted(owner, owner))
        spans = torch.stack(
            [steps.start, steps.end, start, start + take(before, high) - take(before, low)], dim=1
        )
        none, places = owner[:0], torch.arange(len(words.values), device=owner.device)
        return NestedDerivations(
            sentence, rules, owner, self.merges[:0], none, none.view(0, 3), spans, places, steps
        )

    def _choices(
        self, sentence: Tensor, top: _Stacks, reach: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """For all that fits a top span: the hypothesis, the options' span, `(choice, 2, 2)` gaps, and if it
        is glue."""
        choices = self._available.starting(sentence, top.start, top.end.minimum(reach.maximum(top.start + 1)))
        low, high, reach = (take(each, choices.row) for each in (top.start, top.end, reach))
        has_left, has_right = choices.start > low, choices.end < high
        is_phrase = take(self._patterns.gap_count, choices.span) == 0
        fits = (has_left == take(self._leads, choices.span)) & (has_right == take(self._trails, choices.span))
        fits = (fits & (high <= reach)).where(~is_phrase, ~has_left | (choices.end <= reach))
        rows = pick(fits & (choices.end <= high))
        choices, low, high, is_phrase = (
            choices[rows],
            take(low, rows),
            take(high, rows),
            take(is_phrase, rows),
        )

        sides = torch.stack([low, choices.start, choices.end, high], dim=1).view(-1, 2, 2)
        sides = sides.where((choices.start > low)[:, None, None], sides.flip(1))  # An empty gap comes last.
        gaps = take(self._patterns.gaps, choices.span).clamp(low[:, None, None], high[:, None, None])
        is_glue = is_phrase & (choices.end - choices.start < high - low)
        return choices.row, choices.span, sides.where(is_phrase[:, None, None], gaps), is_glue

    def _push(self, start: Tensor, end: Tensor, stacks: Tensor) -> Tensor:
        """An empty span leaves its stack as it is."""
        hashes = append(take(self._stacks.rows.hash, stacks), (start << 32) + end)
        return self._stacks.add(_Stacks(start, end, stacks, hashes)).where(start < end, stacks)
