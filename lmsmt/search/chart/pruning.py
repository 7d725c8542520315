"""Recombination, histogram pruning and threshold pruning."""

import math

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, first_with_same_key, maximum, order_best_first
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.contract.inputs import Spans


@has_kernel("lmsmt.search.chart.compiled")
def fill_beams(
    cell: Tensor, key: Tensor, priority: Tensor, cell_count: int, beam: int
) -> tuple[Tensor, Tensor]:
    """Decide which candidates become hypotheses. Of equals, the earlier candidate wins.

    Args:
        cell: `(candidate,)`, counted from 0.
        key: `(candidate,)`, equal for candidates of one cell that no feature can tell apart any more.
        priority: `(candidate,)`, with minus infinity for those that are ruled out.

    Returns the `(hypothesis,)` winning candidates, by cell and rank; and for each `(candidate,)` the
    number of the hypothesis that it is recombined into, or -1 if it is pruned.
    """
    # Sort by cell, best first. The first of each key then wins. Each tensor is (candidate,), in that order.
    order = order_best_first(cell, priority)
    winner = first_with_same_key(take(key, order))
    is_alive = take(priority, order) > -torch.inf
    is_winner = is_alive & (winner == torch.arange(len(order), device=order.device))

    # A winner's rank is the number of winners before it in its cell.
    earlier = prefix_sums(is_winner)
    rank = earlier[:-1] - take(take(earlier, prefix_sums(count(cell, cell_count))), take(cell, order))
    is_kept = is_winner & (rank < beam)

    # Number the kept winners, and give each candidate the number of its winner.
    heads = take(is_kept.cumsum(0) * is_kept, winner) * is_alive - 1
    return take(order, pick(is_kept)), torch.empty_like(cell).scatter_(0, order, heads)


def below_threshold(cell: Tensor, scores: Tensor, thresholds: Tensor) -> Tensor:
    """`(candidate,)`: whether `scores` lie more than `thresholds: (cell,)` below the best of their cell."""
    return scores < take(maximum(cell, scores, len(thresholds), -torch.inf) - thresholds, cell)


def dynamic_thresholds(threshold: float, spans: Spans, sentence_lengths: Tensor) -> Tensor:
    """`(cell,)`: thresholds that tighten as spans grow (Xiong and Zhang 2015, equation 2.48).

    Whole translations are spared: they lead to no further work, and n-best lists need them.
    """
    covered = (spans.end - spans.start) / take(sentence_lengths, spans.sentence)
    ratio = math.exp(-threshold)
    return torch.where(spans.is_goal, threshold, -(ratio + (1 - ratio) * covered).log())
