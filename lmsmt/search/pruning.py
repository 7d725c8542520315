"""Recombination, histogram pruning and threshold pruning."""

import torch
from torch import Tensor

from lmsmt.tensors import pick, take
from lmsmt.tensors.groups import first_with_same_key, maximum, order_best_first, ranks


def prune(
    cell: Tensor, key: Tensor, priority: Tensor, thresholds: Tensor, beam: int
) -> tuple[Tensor, Tensor]:
    """Decide which candidates become hypotheses. Of equals, the earlier candidate wins.

    Args:
        cell: `(candidate,)`, counted from 0.
        key: `(candidate,)`, equal for candidates of one cell that no feature can tell apart any more.
        priority: `(candidate,)`.
        thresholds: `(cell,)`, how far below a cell's best a hypothesis may lie.

    Returns the `(hypothesis,)` winning candidates, by cell and rank; and for each `(candidate,)` the
    rank in its cell of the hypothesis that it is recombined into, or -1 if that was pruned.
    """
    order = order_best_first(cell, priority)
    winner = first_with_same_key(take(key, order))
    places = torch.arange(len(order), device=order.device)
    distinct = pick(winner == places)
    rows = take(order, distinct)
    cells, scores = take(cell, rows), take(priority, rows)
    rank = ranks(cells, len(thresholds))
    floor = maximum(cells, scores, len(thresholds), -torch.inf) - thresholds
    kept = pick((rank < beam) & (scores >= take(floor, cells)))
    rank_at_place = torch.full_like(places, -1).scatter_(0, take(distinct, kept), take(rank, kept))
    return take(rows, kept), torch.empty_like(order).scatter_(0, order, take(rank_at_place, winner))
