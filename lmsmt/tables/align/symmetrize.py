"""Combining the links of the two directions (Koehn, Och and Marcu 2003)."""

from lmsmt.tables.align.links import Link

HEURISTICS = ("intersection", "union", "grow", "grow-diag", "grow-diag-final", "grow-diag-final-and")

_SIDES = ((-1, 0), (0, -1), (1, 0), (0, 1))
_CORNERS = ((-1, -1), (-1, 1), (1, -1), (1, 1))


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
