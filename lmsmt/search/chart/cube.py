"""Cube pruning (Chiang 2007) for many cells at once.

A heap would visit a cell's (split, first rank, second rank) triples one by one. Here each cell looks at
a fixed grid of triples. A triple is outscored by all that have no larger rank, so only those whose
ranks have a small product can reach the top: the grid is a hyperbola, not a cube.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import order_best_first
from lmsmt.base.tensors.kernels import has_kernel


@has_kernel("lmsmt.search.chart.compiled")
def best_of_grid(
    priority: Tensor, first: Tensor, second: Tensor, bonus: Tensor, candidates: Tensor, thresholds: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Choose each cell's best merges, and any that tie with the last of them.

    Args:
        priority: `(chart cell, beam)`, falling in each row, with minus infinity for no hypothesis.
        first, second: `(cell, split)`, the two chart cells that each split joins.
        bonus: `(cell, split)`, what each split adds to its children's priorities.
        candidates: `(cell,)`, how many merges to choose. Each is at least 1.
        thresholds: `(cell,)`, how far below its cell's best a merge may lie.

    Returns three `(chosen,)` tensors, by cell: an index into the flattened splits, and the two ranks.
    """
    splits, beam, flat = first.shape[1], priority.shape[1], priority.view(-1)

    # Rank each cell's splits by their corners, and lay the hyperbola over those ranks.
    ranked = corner_scores(priority, first, second, bonus).argsort(dim=1, descending=True, stable=True)
    cell, split_rank, first_rank, second_rank, offsets = _hyperbolas(candidates, splits, beam)

    # Estimate each (point,) of the hyperbolas.
    split = cell * splits + take(ranked.view(-1), cell * splits + split_rank)
    scores = take(bonus.view(-1), split) + take(flat, take(first.view(-1), split) * beam + first_rank)
    scores += take(flat, take(second.view(-1), split) * beam + second_rank)

    # A cell's cutoff is the score of its last wanted point, or the threshold if that is higher.
    last = (offsets[:-1] + candidates).minimum(offsets[1:]) - 1
    cutoff = take(scores, take(order_best_first(cell, scores), last))
    cutoff = cutoff.maximum(take(scores, offsets[:-1]) - thresholds).nan_to_num(torch.finfo(scores.dtype).min)
    chosen = pick(scores >= take(cutoff, cell))
    return take(split, chosen), take(first_rank, chosen), take(second_rank, chosen)


@has_kernel("lmsmt.search.chart.compiled")
def corner_scores(priority: Tensor, first: Tensor, second: Tensor, bonus: Tensor) -> Tensor:
    """`(cell, split)`: the estimate of each split's best merge, for arguments as `best_of_grid` takes."""
    return bonus + take(priority[:, 0], first) + take(priority[:, 0], second)


def _hyperbolas(candidates: Tensor, splits: int, beam: int) -> tuple[Tensor, ...]:
    """For each cell, the triples whose ranks, counted from 1, have a product of at most its `candidates`.

    Returns four `(point,)` tensors, the cell and the ranks from 0, and the `(cell + 1,)` offsets.
    """
    split_ranks, first_ranks = (
        torch.arange(1, size + 1, device=candidates.device) for size in (splits, beam)
    )
    # (cell, split rank * first rank): how many second ranks go with each.
    counts = (candidates[:, None] // (split_ranks[:, None] * first_ranks).view(-1)).clamp_(max=beam)
    row, second_rank = expand(counts.view(-1))
    return row // (splits * beam), row // beam % splits, row % beam, second_rank, prefix_sums(counts.sum(1))
