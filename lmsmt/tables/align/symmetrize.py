"""Combining the links of the two directions (Koehn, Och and Marcu 2003)."""

from itertools import repeat

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.tables.align.links import Link

HEURISTICS = ("intersection", "union", "grow", "grow-diag", "grow-diag-final", "grow-diag-final-and")

_SIDES = ((-1, 0), (0, -1), (1, 0), (0, 1))
_CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


def marked_links(marked: Tensor) -> Ragged:
    """The sorted links that `marked: (sentence, source, target)` holds, on the CPU."""
    found = marked.nonzero().cpu()
    return Ragged.from_lengths(found[:, 1:].contiguous(), count(found[:, 0], len(marked)))


@has_kernel("lmsmt.tables.align.compiled")
def symmetrize_flags(forward: Tensor, backward: Tensor, heuristic: str) -> Tensor:
    """`symmetrize` for a batch. The links are `(sentence, source, target)` flags, on the CPU."""
    if not heuristic.startswith("grow"):
        return forward | backward if heuristic == "union" else forward & backward
    directions = (marked_links(each).tolist() for each in (forward, backward))
    ones, others = ([{(i, j) for i, j in links} for links in each] for each in directions)
    links = Ragged.from_lists(map(symmetrize, ones, others, repeat(heuristic)), columns=2)
    marked = torch.zeros_like(forward)
    marked[links.rows, links.values[:, 0], links.values[:, 1]] = True
    return marked


def symmetrize(forward: set[Link], backward: set[Link], heuristic: str) -> list[Link]:
    """One sentence pair's links, sorted. Both arguments have the source position first."""
    if heuristic == "union":
        return sorted(forward | backward)
    links = forward & backward
    if heuristic == "intersection":
        return sorted(links)
    sources, targets = {i for i, _ in links}, {j for _, j in links}

    def add(i: int, j: int) -> None:
        links.add((i, j))
        sources.add(i)
        targets.add(j)

    neighbours = _SIDES + _CORNERS if "diag" in heuristic else _SIDES
    disputed = sorted(forward ^ backward)
    size = 0
    while size < len(links):
        size = len(links)
        for i, j in disputed:
            if (i not in sources or j not in targets) and any((i + a, j + b) in links for a, b in neighbours):
                add(i, j)
    if "final" in heuristic:
        unaligned_needed = 2 if heuristic.endswith("and") else 1
        for i, j in [*sorted(forward - links), *sorted(backward - links)]:
            if (i not in sources) + (j not in targets) >= unaligned_needed:
                add(i, j)
    return sorted(links)
