"""Keeping of a sentence's chart only what lies on a derivation of the whole sentence."""

from numpy.typing import NDArray

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.layout import Sentence, Work


@inlined
def mark_reachable(work: Work, used: int, edges: NDArray, first_edge: int, end_edge: int) -> None:
    """Give a number above 0 to all that the root, which is the last of `used` rows, leads to.

    Without any edges, only the best way to each hypothesis counts.
    """
    rows = work.hypotheses
    rows[used - 1].number = 1
    for index in range(end_edge - 1, first_edge - 1, -1):
        if rows[edges[index].head].number:
            rows[edges[index].first].number = rows[edges[index].second].number = 1
    for row in range(used - 1 if first_edge == end_edge else 0, 0, -1):
        if rows[row].number:
            rows[rows[row].first].number = rows[rows[row].second].number = 1
    rows[0].number = 0


@inlined
def write_nodes(work: Work, sentence: Sentence, used: int, nodes: NDArray, count: int) -> int:
    """Append the marked hypotheses to the `count` nodes, give them their numbers, and return the count."""
    rows = work.hypotheses
    for row in range(1, used):
        if rows[row].number:
            own, node, cell = rows[row], nodes[count], work.cells[rows[row].cell]
            own.number, count = count, count + 1
            node.sentence, node.start, node.end = sentence.number, cell.start, cell.start + cell.width
            node.score, node.option, node.inverted = own.score, own.option, own.inverted
            node.first, node.second = rows[own.first].number, rows[own.second].number
    return count


@inlined
def keep_edges(work: Work, edges: NDArray, first_edge: int, end_edge: int) -> int:
    """Drop the edges whose heads are no nodes, renumber the others, and return where they end."""
    rows, count = work.hypotheses, first_edge
    for index in range(first_edge, end_edge):
        if rows[edges[index].head].number:
            edges[count] = edges[index]
            edge = edges[count]
            edge.head = rows[edge.head].number
            edge.first, edge.second = rows[edge.first].number, rows[edge.second].number
            count += 1
    return count
