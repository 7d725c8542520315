"""Which pairs of spans the biparser looks at.

Items are found top-down. Each keeps the splits that cut the fewest word links, so every item that is found
can be completed, and a pair of sentences always has a parse.
"""

from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.corpus.bitext import Bitext
from lmsmt.io.errors import require_at_least
from lmsmt.itg.inside_outside import Edges, Hypergraph
from lmsmt.tensors import Record, expand, pick, take
from lmsmt.tensors.groups import maximum, order_best_first, ranks

_NEEDLESS = 1000.0  # The cost of a split that only gives another tree for the same links and phrases.


@dataclass(frozen=True)
class PruningConfig:
    """With both null, the biparser is exact, and takes time to the sixth power of the length."""

    margin: float | None = 0.5
    """How many more links a split may cut than the best split of its item."""
    splits: int | None = 6
    """The most splits of an item."""

    def __post_init__(self) -> None:
        require_at_least(0, margin=self.margin)
        require_at_least(1, splits=self.splits)


@dataclass(frozen=True)
class Bispans(Record):
    """Half-open spans of both sides, of which one may be empty. Each field is `(item,)`."""

    sentence: Tensor
    source_start: Tensor
    source_end: Tensor
    target_start: Tensor
    target_end: Tensor

    @property
    def source_length(self) -> Tensor:
        return self.source_end - self.source_start

    @property
    def target_length(self) -> Tensor:
        return self.target_end - self.target_start


@dataclass(frozen=True)
class Forest:
    """The permitted derivations of some sentence pairs."""

    pairs: Bitext
    items: Bispans
    graph: Hypergraph


def grow_forest(
    pairs: Bitext,
    beliefs: Tensor,
    config: PruningConfig,
    source_crossings: Tensor | None = None,
    target_crossings: Tensor | None = None,
) -> Forest:
    """`beliefs: (pair, source, target)` weighs the links.

    The crossings are `(pair, start, end)` flags of the spans that overlap a bracket (equation 2.15).
    """
    sums = pad(beliefs.double().cumsum(1).cumsum(2), (1, 0, 1, 0)).float()
    numbering = _Numbering(*sums.shape)
    sentence = torch.arange(len(pairs), device=beliefs.device)
    roots = numbering.keys(
        Bispans(sentence, 0 * sentence, pairs.source.lengths, 0 * sentence, pairs.target.lengths)
    )
    pending, found = roots, list[tuple[Tensor, ...]]()
    while len(pending):
        is_widest = numbering.width(pending) == numbering.width(pending.max())
        keys = take(pending, pick(is_widest)).unique()
        items = numbering.items(keys)
        row, left, right, inverted = _best_splits(items, sums, config, source_crossings, target_crossings)
        children = numbering.keys(left), numbering.keys(right)
        found.insert(0, (keys, row, *children, inverted))
        pending = torch.cat([take(pending, pick(~is_widest)), *children])

    all_keys, levels, start = torch.cat([keys for keys, *_ in found]), [], 0
    for keys, row, first, second, inverted in found:
        edges = Edges(
            start + row, torch.searchsorted(all_keys, first), torch.searchsorted(all_keys, second), inverted
        )
        levels.append((slice(start, start + len(keys)), edges))
        start += len(keys)
    return Forest(pairs, numbering.items(all_keys), Hypergraph(levels, torch.searchsorted(all_keys, roots)))


class _Numbering:
    """Items as integers that sort by width."""

    def __init__(self, sentences: int, source_positions: int, target_positions: int) -> None:
        self._sizes = sentences, source_positions, source_positions, target_positions, target_positions
        self._per_width = sentences * source_positions**2 * target_positions**2

    def keys(self, items: Bispans) -> Tensor:
        keys = items.source_length + items.target_length
        for size, column in zip(self._sizes, items.columns(), strict=True):
            keys = keys * size + column
        return keys

    def width(self, keys: Tensor) -> Tensor:
        return keys // self._per_width

    def items(self, keys: Tensor) -> Bispans:
        columns = []
        for size in reversed(self._sizes):
            columns.append(keys % size)
            keys = keys // size
        return Bispans(*reversed(columns))


def _best_splits(
    items: Bispans,
    sums: Tensor,
    config: PruningConfig,
    source_crossings: Tensor | None,
    target_crossings: Tensor | None,
) -> tuple[Tensor, Bispans, Bispans, Tensor]:
    """For each chosen split: the row of its item, its halves in source order, and whether it inverts."""
    row, step = expand((items.source_length + 1) * (items.target_length + 1))
    whole = items[row]
    sentence, start, end, low, high = whole.columns()
    cut, target_cut = start + step // (high - low + 1), low + step % (high - low + 1)

    def below(source: Tensor, target: Tensor) -> Tensor:
        return _look_up(sums, sentence, source, target)

    # The links of the two straight halves, less those of the two inverted ones.
    strips = [below(end, at) - 2 * below(cut, at) + below(start, at) for at in (low, target_cut, high)]
    lead = strips[0] - 2 * strips[1] + strips[2]
    a, b, c, d = cut - start, end - cut, target_cut - low, high - target_cut
    costs = torch.stack([_waste(a, c, b, d, 1) - lead / 2, _waste(a, d, b, c, 0) + lead / 2], dim=1)
    for crossings, first, middle, last in (
        (source_crossings, start, cut, end),
        (target_crossings, low, target_cut, high),
    ):
        if crossings is not None:
            crosses = _look_up(crossings, sentence, first, middle) | _look_up(
                crossings, sentence, middle, last
            )
            costs.masked_fill_(crosses[:, None], torch.inf)

    chosen = _cheapest(row, costs, len(items), config)
    split, inverted = chosen // 2, chosen % 2 == 1
    whole, cut, target_cut = whole[split], take(cut, split), take(target_cut, split)
    early, late = torch.stack([whole.target_start, target_cut]), torch.stack([target_cut, whole.target_end])
    left = Bispans(whole.sentence, whole.source_start, cut, *torch.where(inverted, late, early))
    right = Bispans(whole.sentence, cut, whole.source_end, *torch.where(inverted, early, late))
    return take(row, split), left, right, inverted


def _waste(source: Tensor, target: Tensor, other_source: Tensor, other_target: Tensor, loose: int) -> Tensor:
    """From the lengths of both halves. None may be empty; one with an empty side may have `loose` words."""
    costs = torch.zeros_like(source, dtype=torch.float32)
    for one, other in ((source, target), (other_source, other_target)):
        size = one + other
        costs.add_((one * other == 0) & (size > loose), alpha=_NEEDLESS).masked_fill_(size == 0, torch.inf)
    return costs


def _cheapest(row: Tensor, costs: Tensor, items: int, config: PruningConfig) -> Tensor:
    """Indices into the flattened `costs: (split, orientation)`, whose item is `row: (split,)`."""
    keep = costs.isfinite()
    if config.margin is not None:
        least = -maximum(row, -torch.minimum(*costs.T), items, -torch.inf)
        keep &= costs <= take(least + config.margin, row)[:, None]
    chosen = pick(keep.view(-1))
    if config.splits is not None:
        chosen = take(chosen, order_best_first(take(row, chosen // 2), -take(costs.view(-1), chosen)))
        chosen = take(chosen, pick(ranks(take(row, chosen // 2), items) < config.splits))
    return chosen


def _look_up(table: Tensor, sentence: Tensor, first: Tensor, second: Tensor) -> Tensor:
    return take(table.view(-1), (sentence * table.shape[1] + first) * table.shape[2] + second)
