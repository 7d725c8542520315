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
from lmsmt.base.tensors.packing import pack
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


class SpanConstraint(ReorderingConstraint):
    """The next rule must rewrite the span on top of its hypothesis' stack.

    A rule that leaves the order of the source may reach over `limit` words at most, and over no wall.
    """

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
        # Find what fits each hypothesis' top span. From here on, tensors are (choice,).
        available, top = self._available, self._stacks.rows[state.stack]
        reach = (top.start + self._limit).minimum(available.next_wall(sentence, top.start))
        row, span, gaps, is_glue = self._choices(sentence, top, reach)

        # The future cost of the top span gives way to those of the gaps, which are (choice, 2, 2).
        own = take(sentence, row)
        future_change = available.future(own[:, None], gaps[:, :, 0], gaps[:, :, 1]).sum(1)
        future_change -= take(available.future(sentence, top.start, top.end), row)

        # A phrase pair with words on both sides comes twice, once for each order of those.
        has_two_gaps = gaps[:, 1, 1] > gaps[:, 1, 0]
        variant_of, turn = expand(1 + (is_glue & has_two_gaps & take(top.end <= reach, row)))
        variant, option, gain = available.best_options(
            *(take(each, variant_of) for each in (own, take(priority, row), span, future_change))
        )

        # Put the gaps of each (move,) into target order. `first` and `second` are (2, move): start and end.
        choice = take(variant_of, variant)
        parent, own_gaps = take(row, choice), take(gaps, choice)
        swapped = (take(turn, variant) > 0) | take(self._swapped, option)
        first, second = own_gaps.flip(1).where(swapped[:, None, None], own_gaps).permute(1, 2, 0)

        # Score the expansion, and replace the top span by the gaps, with the first one on top.
        rewritten = top[parent]
        steps = Expansions(
            start=rewritten.start,
            end=rewritten.end,
            first_width=first[1] - first[0],
            second_width=second[1] - second[0],
            is_glue=take(is_glue, choice),
            is_inner=rewritten.below > 0,
        )
        stack = self._push(first[0], first[1], self._push(second[0], second[1], rewritten.below))
        gain += self._scorer.expand(steps)
        return Moves(parent, option, gain, _Pending(stack), self._expansions.add(steps))

    def derivations(self, sentence: Tensor, rules: Rules, owner: Tensor, trails: Tensor) -> NestedDerivations:  # type: ignore[override]
        steps, words = self._expansions.rows[trails], rules.target.words
        # The rules from `low` to `high`, in source order, are those within each rewritten span.
        keys, by_source = pack(owner, rules.start).sort()
        low, high = (torch.searchsorted(keys, pack(owner, each)) for each in (steps.start, steps.end))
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
        """All that fits each top span, as `(choice,)` tensors.

        They are the hypothesis, the span of `TranslationOptions`, the `(choice, 2, 2)` gaps, and whether the
        choice is glue.
        """
        choices = self._available.starting(sentence, top.start, top.end.minimum(reach.maximum(top.start + 1)))
        low, high, reach = (take(each, choices.row) for each in (top.start, top.end, reach))

        # A rule needs a gap on just those sides where words remain. A phrase pair fits anywhere within reach.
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

        # The gaps of a phrase pair are the words on its two sides. A rule's open gaps end with the top span.
        sides = torch.stack([low, choices.start, choices.end, high], dim=1).view(-1, 2, 2)
        sides = sides.where((choices.start > low)[:, None, None], sides.flip(1))  # An empty gap comes last.
        gaps = take(self._patterns.gaps, choices.span).clamp(low[:, None, None], high[:, None, None])
        is_glue = is_phrase & (choices.end - choices.start < high - low)
        return choices.row, choices.span, sides.where(is_phrase[:, None, None], gaps), is_glue

    def _push(self, start: Tensor, end: Tensor, stacks: Tensor) -> Tensor:
        """The stacks with one more span on top of each. An empty span leaves its stack as it is."""
        hashes = append(take(self._stacks.rows.hash, stacks), pack(start, end))
        return self._stacks.add(_Stacks(start, end, stacks, hashes)).where(start < end, stacks)
