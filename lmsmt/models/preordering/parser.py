"""CKY over the decoder's cells, with a loss that may be added to the scores (sections 5.3 and 5.4)."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import Ragged, Record, pick, prefix_sums, take
from lmsmt.search.chart.cells import Cells

STRAIGHT, INVERTED, TERMINAL = range(3)


@dataclass(frozen=True)
class Nodes(Record):
    """The nodes of BTG derivations. Each field is `(node,)`.

    Words are numbered through the batch, and a terminal's split is its start.
    """

    start: Tensor
    split: Tensor
    end: Tensor
    label: Tensor


class Loss:
    """What nodes add to a weighted sum of Kendall's and the chunk loss."""

    def __init__(self, ranks: Ragged, tau: float, chunk: float) -> None:
        self.ranks, self._tau, self.chunk = ranks, tau, chunk
        table = ranks.padded()
        order = torch.ones_like(table[0] > table[0, :, None]).triu(1)
        wrong = torch.stack([table[:, :, None] > table[:, None], table[:, :, None] < table[:, None]], dim=1)
        # (sentence, label, first, second): running sums of the pairs that each orientation gets wrong.
        self._wrong = pad((wrong & order).cumsum(2).cumsum(3), (1, 0, 1, 0))
        self._breaks = prefix_sums(is_break(ranks.values.roll(1), ranks.values))
        self.beyond = table.amax(1) + 1

    def within(self, nodes: Nodes) -> Tensor:
        """`(node,)`: the local loss, which does not depend on how the children order their own words."""
        sentence, is_terminal = take(self.ranks.rows, nodes.start), nodes.label == TERMINAL
        base, label = take(self.ranks.offsets, sentence), nodes.label * ~is_terminal
        low, start = nodes.start - base, nodes.split - base
        high, end = torch.where(is_terminal, nodes.end, nodes.split) - base, nodes.end - base

        def before(first: Tensor, second: Tensor) -> Tensor:
            return self._wrong[sentence, label, first, second]

        # Count the wrong pairs of a word in [low, high) and one in [start, end), from the running sums.
        wrong = before(high, end) - before(low, end) - before(high, start) + before(low, start)
        breaks = (take(self._breaks, nodes.end) - take(self._breaks, nodes.start + 1)) * is_terminal
        return self._tau * wrong + self.chunk * breaks


def is_break(first: Tensor, second: Tensor) -> Tensor:
    """Whether a word of the `second` rank does not continue one of the `first`."""
    return (second != first) & (second != first + 1)


@dataclass(frozen=True)
class _Ways:
    """The edges into the cells of one width. Tensors are `(cell, way)`, and way 0 is the terminal."""

    cells: slice
    first: Tensor  # The child that comes first in the new order.
    second: Tensor
    nodes: Nodes  # (cell * way,)
    scores: Tensor


class BtgChart:
    """The scored nodes of all derivations of some sentences.

    An inversion has at most `widest` words, and a terminal at most `terminal`.
    """

    def __init__(self, text: Ragged, score: Callable[[Nodes], Tensor], widest: int, terminal: int) -> None:
        self._text = text
        self._cells = Cells(text, widest, 1)
        self._levels = []
        for width in range(1, self._cells.widest + 1):
            rows = self._cells.of_width(width)
            spans = self._cells.spans[rows]
            base = take(text.offsets, spans.sentence)
            # (cell, 1): the children, the split and the label of the terminal.
            start, end, none = (base + spans.start)[:, None], (base + spans.end)[:, None], 0 * base[:, None]
            columns = [none, none, start, none + TERMINAL]
            # (cell, way): then those of each split, straight and inverted.
            if width > 1:
                splits = self._cells.splits(width)
                split = base[:, None] + splits.merges.split.view_as(splits.first)
                more = splits.first, splits.second, split, splits.merges.inverted.view_as(splits.first)
                columns = [torch.cat(pair, dim=1) for pair in zip(columns, more, strict=True)]
            first, second, split, label = columns
            nodes = Nodes(*(each.expand_as(split).reshape(-1) for each in (start, split, end, label)))
            scores = score(nodes).view_as(split)
            scores[:, 0] -= torch.inf if width > terminal else 0.0
            self._levels.append(_Ways(rows, first, second, nodes, scores))

    def best(self, loss: Loss | None = None, beam: int = 1, scale: float = 1.0) -> tuple[Nodes, Tensor]:
        """The nodes that maximise `scale` times their scores plus the loss, and that loss for each sentence.

        The chunk loss depends on the first and last word of each child, so a cell keeps `beam` of those.
        This makes it a beam search with recombination, and no inside pass over a semiring.
        """
        size, device = len(self._cells), self._text.values.device
        total = torch.full((size, beam), -torch.inf, device=device)
        total[0, 0] = 0.0  # The empty cell is both children of a terminal.
        # (cell, beam): the ranks of each hypothesis's first and last word, and its back pointer.
        head, tail, back = (torch.zeros(size, beam, dtype=torch.int64, device=device) for _ in range(3))
        for ways in self._levels:
            # (cell, way, beam, beam): each node on top of each two hypotheses of its children.
            own = scale * ways.scores + (loss.within(ways.nodes).view_as(ways.scores) if loss else 0.0)
            sums = (
                own[:, :, None, None]
                + take(total, ways.first)[..., None]
                + take(total, ways.second)[:, :, None]
            )
            # (cell, beam): keep the best, and recombine those that the chunk loss cannot tell apart.
            if loss and loss.chunk:
                ends = self._add_breaks(sums, ways, head, tail, loss)
                chosen, values = _best_distinct(sums.flatten(1), ends, beam)
                head[ways.cells], tail[ways.cells] = (each.gather(1, chosen) for each in ends)
            else:
                values, chosen = sums.flatten(1).topk(beam)
            total[ways.cells], back[ways.cells] = values, chosen
        # A goal's total, less the scores of its nodes, is its loss.
        nodes, scores = self._trace(back)
        sentence = take(self._text.rows, nodes.start)
        return nodes, take(total[:, 0], self._cells.goals).index_add(0, sentence, scores, alpha=-scale)

    def _add_breaks(self, sums: Tensor, ways: _Ways, head: Tensor, tail: Tensor, loss: Loss) -> list[Tensor]:
        """Add the chunk loss of joining two children to `sums: (cell, way, beam, beam)`, in place.

        Returns the ranks of each candidate's first and last word, both `(cell, way * beam * beam)`.
        """
        # The seam between the children may break a chunk. A terminal has none.
        seam = is_break(take(tail, ways.first)[..., None], take(head, ways.second)[:, :, None])
        sums[:, 1:] += loss.chunk * seam[:, 1:]
        # A merge has the outer ends of its children, and a terminal its own.
        first, last = take(head, ways.first)[..., None], take(tail, ways.second)[:, :, None]
        terminal = ways.nodes[:: sums.shape[1]]
        first[:, 0], last[:, 0] = (
            take(loss.ranks.values, at)[:, None, None] for at in (terminal.start, terminal.end - 1)
        )
        # A whole sentence also pays unless it starts with the lowest rank and ends with the highest.
        spans = self._cells.spans[ways.cells]
        beyond, is_goal = (
            each[:, None, None, None] for each in (take(loss.beyond, spans.sentence), spans.is_goal)
        )
        sums += loss.chunk * is_goal * ((first != 1).float() + (last + 1 != beyond))
        return [each.expand_as(sums).flatten(1) for each in (first, last)]

    def _trace(self, back: Tensor) -> tuple[Nodes, Tensor]:
        """The best nodes and their scores, by following the pointers `back: (cell, beam)` from the goals."""
        beam = back.shape[1]
        rank = torch.full_like(back[:, 0], -1).index_fill_(0, self._cells.goals, 0)  # Of each cell in use.
        nodes, scores = [], []
        for ways in reversed(self._levels):
            cell = pick(rank[ways.cells] >= 0)
            # (used cell,): a back pointer packs the way and the ranks of both children.
            chosen = back[ways.cells][cell, take(rank[ways.cells], cell)]
            way = cell * ways.scores.shape[1] + chosen // beam**2
            rank[take(ways.first.view(-1), way)] = chosen // beam % beam
            rank[take(ways.second.view(-1), way)] = chosen % beam
            nodes.append(ways.nodes[way])
            scores.append(take(ways.scores.view(-1), way))
        return Nodes.concatenate(nodes), torch.cat(scores)


def _best_distinct(sums: Tensor, ends: list[Tensor], beam: int) -> tuple[Tensor, Tensor]:
    """The `(cell, beam)` places of the best `sums` that differ in their `ends`, and those sums."""
    keys = (ends[0] << 32) + ends[1]
    chosen, values = [], []
    for _ in range(beam):
        value, place = sums.max(1, keepdim=True)
        sums = sums.masked_fill(keys == keys.gather(1, place), -torch.inf)
        chosen.append(place)
        values.append(value)
    return torch.cat(chosen, dim=1), torch.cat(values, dim=1)


def new_order(text: Ragged, nodes: Nodes) -> Ragged:
    """For each new position, the old one. In an inversion, each half moves by the length of the other."""
    start, split, end, _ = nodes[pick(nodes.label == INVERTED)].columns()
    steps = text.offsets.new_zeros(len(text.values) + 1)
    for at, step in ((start, end - split), (split, start - end), (end, split - start)):
        steps.index_add_(0, at, step)
    places = take(text.offsets, text.rows) + text.positions + steps[:-1].cumsum(0)
    return text.with_values(torch.empty_like(places).scatter_(0, places, text.positions))
