"""Eisner's chart over projective trees with one root, of first or second order (McDonald and Pereira 2006).

It is written once, over a semiring. The best trees and the posteriors of arcs are then gradients of its
total.
"""

from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.semirings import SUM, KBest, Semiring, differentiable
from lmsmt.models.parsing.scores import Scores

_EXACT_BITS = 24  # Of a float32.


class _Items:
    """One kind of item. Each span of the latest width has all the items that start, or that end, with it."""

    def __init__(self, first: Tensor) -> None:
        self.by_start = self.by_end = first  # (rank, sentence, span, item), in the order of their other ends

    @property
    def starts(self) -> Tensor:
        """`by_start`, for the spans of the next width."""
        return self.by_start[:, :, :-1]

    @property
    def ends(self) -> Tensor:
        """`by_end`, for the spans of the next width."""
        return self.by_end[:, :, 1:]

    def add(self, items: Tensor) -> None:
        self.by_start = torch.cat([self.starts, items[..., None]], dim=3)
        self.by_end = torch.cat([items[..., None], self.ends], dim=3)


def inside(scores: Scores, semiring: Semiring) -> Tensor:
    """`(rank, sentence)`: the total over each sentence's trees."""
    times, total, lengths = semiring.times, semiring.total, scores.lengths
    sentences, size = len(lengths), scores.arcs.shape[1] - 1
    # (rank, sentence, span, 1): the semiring's one, for the spans of a single word.
    one = scores.arcs.new_full((semiring.size, sentences, size, 1), -torch.inf)
    one[0] = 0
    # A complete item is a head with all its descendants on one side. An open one ends with its latest child.
    right, left = _Items(one), _Items(one)
    open_right, open_left, facing = (_Items(one[..., :0]) for _ in range(3))
    # For each width, the complete items that start with the first word, and that end with the last.
    firsts, lasts, rows = [one[:, :, 0, 0]], [one[:, :, 0, 0]], torch.arange(sentences, device=lengths.device)
    for width, (arcs, siblings) in enumerate(_by_width(scores), 1):
        # (rank, sentence, span): two complete halves that face each other, over all splits.
        to_right = to_left = between = total(times(right.starts, left.ends))
        if siblings is not None:
            # Second order: a child is its head's first on that side, or follows a sibling that it faces.
            inner = torch.cat([right.starts[..., :1], open_right.starts], dim=3)
            to_right = total(times(inner, torch.cat([left.ends[..., :1], facing.ends], dim=3)) + siblings[0])
            inner = torch.cat([open_left.ends, left.ends[..., -1:]], dim=3)
            to_left = total(
                times(torch.cat([facing.starts, right.starts[..., -1:]], dim=3), inner) + siblings[1]
            )
            facing.add(between)
        # The arc between the two ends makes an open item.
        open_right.add(to_right + arcs[0])
        open_left.add(to_left + arcs[1])
        # An open item is completed by the far half of its latest child.
        right.add(complete_right := total(times(open_right.by_start, right.ends)))
        left.add(complete_left := total(times(left.starts, open_left.by_end)))
        firsts.append(complete_left[:, :, 0])
        lasts.append(complete_right[:, rows, (lengths - 1 - width).clamp(min=0)])
    after = lengths[:, None] - 1 - torch.arange(size, device=lengths.device)  # The words after each top word.
    # (rank, sentence, word): the root takes one top word, which has both its halves complete.
    halves = torch.stack(firsts, dim=2), torch.stack(lasts, dim=2)[:, rows[:, None], after.clamp(min=0)]
    return total((times(*halves) + scores.arcs[:, 0, 1:]).masked_fill(after < 0, -torch.inf))


def _by_width(scores: Scores) -> list[tuple[Tensor, Tensor | None]]:
    """For each width from 1: the `(direction, sentence, span)` arcs, and those with each possible sibling."""
    size, device = scores.arcs.shape[1], scores.arcs.device
    arcs, siblings = [], []
    for width in range(1, size - 1):
        start, steps = torch.arange(1, size - width, device=device), torch.arange(width, device=device)
        head, child = torch.stack([start, start + width]), torch.stack([start + width, start])
        arcs.append(head * size + child)
        if scores.siblings is not None:
            between = torch.stack([start, start + 1])[..., None] + steps
            siblings.append((head[..., None] * size + between) * size + child[..., None])
    found = _gathered(scores.arcs, arcs)
    return list(
        zip(
            found,
            _gathered(scores.siblings, siblings) if scores.siblings is not None else [None] * len(found),
            strict=True,
        )
    )


def _gathered(table: Tensor, places: list[Tensor]) -> list[Tensor]:
    """Look up each of `places` in the flattened tables of all sentences.

    It takes one step, since the gradient of each look-up would be as large as the table.
    """
    if not places:
        return []
    values = take(table.flatten(1).T, torch.cat([each.flatten() for each in places]))
    parts = values.split([each.numel() for each in places])
    return [part.view(*each.shape, -1).movedim(-1, 1) for part, each in zip(parts, places, strict=True)]


def best_trees(scores: Scores, size: int = 1) -> tuple[Tensor, Tensor]:
    """The `(rank, sentence)` scores, which are -inf beyond the last tree, and the `(rank, sentence,
    word)` heads.

    A tree's gradient is 1 for its arcs and 0 for all others. Each rank is weighted by a power of 2, so one
    backward pass gives the arcs of many trees, as the bits of one number.
    """
    with differentiable(scores.arcs) as (arcs,):
        totals = inside(_with_arcs(scores, arcs), KBest(size))
        heads = []
        for part in totals.split(_EXACT_BITS):
            bits = 1 << torch.arange(len(part), device=part.device)
            weights = bits[:, None].expand_as(part).float()
            uses = torch.autograd.grad(part, arcs, weights, retain_graph=True)[0].long()
            heads += [(uses & bit).argmax(1)[:, 1:] for bit in bits]
    return totals.detach(), torch.stack(heads)


def posteriors(scores: Scores) -> Tensor:
    """`(sentence, head, child)`: the probability of each arc."""
    with differentiable(scores.arcs) as (arcs,):
        return torch.autograd.grad(inside(_with_arcs(scores, arcs), SUM).sum(), arcs)[0]


def _with_arcs(scores: Scores, arcs: Tensor) -> Scores:
    """`scores` with other `arcs`, which alone get a gradient."""
    return replace(scores, arcs=arcs, siblings=None if scores.siblings is None else scores.siblings.detach())
