"""Cube pruning (Chiang 2007) for many cells at once.

A heap would visit a cell's (split, left rank, right rank) triples one by one. Here each cell looks at
the same fixed grid of triples. A triple is outscored by all that have no larger rank, so only those
whose ranks have a small product can reach the top: the grid is a hyperbola, not a cube.
"""

from dataclasses import dataclass
from functools import lru_cache

import torch
from torch import Tensor

from lmsmt.tensors import Record, expand, pick, take
from lmsmt.tensors.twins import has_twin


@dataclass(frozen=True)
class Grid(Record):
    """Ranks, from 0. Each field is `(point,)`."""

    split: Tensor
    left: Tensor
    right: Tensor


@lru_cache(maxsize=256)
def hyperbola(candidates: int, splits: int, beam: int, device: torch.device) -> Grid:
    """The triples whose ranks, counted from 1, have a product of at most `candidates`."""
    split = torch.arange(min(splits, candidates), device=device)
    row, left = expand((candidates // (split + 1)).clamp(max=beam))
    split = take(split, row)
    row, right = expand((candidates // ((split + 1) * (left + 1))).clamp(max=beam))
    return Grid(take(split, row), take(left, row), right)


@has_twin("lmsmt.search.chart.compiled")
def best_of_grid(
    priority: Tensor, left: Tensor, right: Tensor, bonus: Tensor, candidates: int, threshold: float
) -> tuple[Tensor, Tensor, Tensor]:
    """Choose each cell's best `candidates` merges, and any that tie with the last of them.

    Args:
        priority: `(chart cell, beam)`, falling in each row, with minus infinity for no hypothesis.
        left, right: `(cell, split)`, the two chart cells that each split joins.
        bonus: `(cell, split)`, what each split adds to its children's priorities.
        threshold: how far below its cell's best a merge may lie.

    Returns three `(chosen,)` tensors: an index into the flattened splits, a left rank and a right rank.
    """
    cells, splits = left.shape
    beam = priority.shape[1]
    grid = hyperbola(candidates, splits, beam, priority.device)
    flat = priority.view(-1)
    corners = bonus + take(flat, left * beam) + take(flat, right * beam)
    ranked = corners.argsort(dim=1, descending=True, stable=True)

    def on_grid(values: Tensor, columns: Tensor) -> Tensor:
        return values.flatten(1).gather(1, columns.expand(cells, -1))

    scores = on_grid(bonus.gather(1, ranked), grid.split)
    scores += on_grid(take(priority, left.gather(1, ranked)), grid.split * beam + grid.left)
    scores += on_grid(take(priority, right.gather(1, ranked)), grid.split * beam + grid.right)
    cutoff = (scores[:, 0] - threshold).clamp(min=torch.finfo(scores.dtype).min)
    if candidates < len(grid):
        cutoff = cutoff.maximum(scores.topk(candidates, sorted=False).values.amin(1))
    chosen = pick((scores >= cutoff[:, None]).view(-1))
    cell = chosen // len(grid)
    point = grid[chosen - cell * len(grid)]
    return cell * splits + take(ranked.view(-1), cell * splits + point.split), point.left, point.right
