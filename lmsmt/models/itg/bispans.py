"""Pairs of spans, and the ways to split them that cut the fewest word links."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require_at_least
from lmsmt.base.tensors import expand, pick, take
from lmsmt.base.tensors.groups import maximum, order_best_first, ranks
from lmsmt.tables.align.blocks import Blocks

_NEEDLESS = 1000.0  # The cost of a split that only gives another tree for the same links and phrases.


@dataclass(frozen=True)
class PruningConfig:
    """With margin and splits null, the biparser is exact, and takes time to the sixth power of the length."""

    margin: float | None = 0.5
    """How many more links a split may cut than the best split of its item."""
    splits: int | None = 6
    """The most ways to split a pair of spans that are kept."""
    max_length: int = 50
    """Where splits is set, an item of more source words keeps only its best."""

    def __post_init__(self) -> None:
        require_at_least(0, margin=self.margin)
        require_at_least(1, splits=self.splits, max_length=self.max_length)


@dataclass(frozen=True)
class Bispans(Blocks):
    """Pairs of a source and a target span. Positions count within the sentence. One span may be empty."""

    sentence: Tensor


def best_splits(
    items: Bispans,
    sums: Tensor,
    config: PruningConfig,
    source_crossings: Tensor | None,
    target_crossings: Tensor | None,
) -> tuple[Tensor, Bispans, Bispans, Tensor]:
    """Choose the splits of `items`, by the cumulative link weights `sums: (pair, source + 1, target + 1)`.

    Returns, for each chosen split, the row of its item, its halves in source order, and whether it inverts.
    """
    # List each pair of a source and a target cut of each item. All tensors are (split,).
    row, step = expand((items.source_length + 1) * (items.target_length + 1))
    whole = items[row]
    start, end, low, high, sentence = whole.columns()
    cut, target_cut = start + step // (high - low + 1), low + step % (high - low + 1)

    def below(source: Tensor, target: Tensor) -> Tensor:
        return _look_up(sums, sentence, source, target)

    # The links of the two straight halves, less those of the two inverted ones.
    strips = [below(end, at) - 2 * below(cut, at) + below(start, at) for at in (low, target_cut, high)]
    lead = strips[0] - 2 * strips[1] + strips[2]
    # (split, orientation): the fewer links a split cuts, the less it costs.
    a, b, c, d = cut - start, end - cut, target_cut - low, high - target_cut
    costs = torch.stack([_waste(a, c, b, d, 1) - lead / 2, _waste(a, d, b, c, 0) + lead / 2], dim=1)
    # Forbid the splits that have a half which overlaps a bracket.
    for crossings, first, middle, last in (
        (source_crossings, start, cut, end),
        (target_crossings, low, target_cut, high),
    ):
        if crossings is not None:
            crosses = _look_up(crossings, sentence, first, middle) | _look_up(
                crossings, sentence, middle, last
            )
            costs.masked_fill_(crosses[:, None], torch.inf)

    # Keep the cheapest, and build their halves. Tensors are now (chosen,).
    chosen = _cheapest(row, costs, items, config)
    split, inverted = chosen // 2, chosen % 2 == 1
    whole, cut, target_cut = whole[split], take(cut, split), take(target_cut, split)
    start, end, low, high, sentence = whole.columns()
    left = Bispans(start, cut, low.where(~inverted, target_cut), high.where(inverted, target_cut), sentence)
    right = Bispans(cut, end, low.where(inverted, target_cut), high.where(~inverted, target_cut), sentence)
    return take(row, split), left, right, inverted


def _waste(source: Tensor, target: Tensor, other_source: Tensor, other_target: Tensor, loose: int) -> Tensor:
    """`(split,)`: the cost of halves of these lengths, which is infinite if one has no word at all.

    A half with one empty side is needless if it has more than `loose` words.
    """
    costs = torch.zeros_like(source, dtype=torch.float32)
    for one, other in ((source, target), (other_source, other_target)):
        size = one + other
        costs.add_((one * other == 0) & (size > loose), alpha=_NEEDLESS).masked_fill_(size == 0, torch.inf)
    return costs


def _cheapest(row: Tensor, costs: Tensor, items: Bispans, config: PruningConfig) -> Tensor:
    """The splits that pruning keeps, as indices into the flattened `costs: (split, orientation)`.

    `row: (split,)` is the item of each split.
    """
    keep = costs.isfinite()
    if config.margin is not None:
        least = -maximum(row, -torch.minimum(*costs.T), len(items), -torch.inf)
        keep &= costs <= take(least + config.margin, row)[:, None]
    chosen = pick(keep.view(-1))
    if config.splits is not None:
        chosen = take(chosen, order_best_first(take(row, chosen // 2), -take(costs.view(-1), chosen)))
        item = take(row, chosen // 2)
        limits = torch.where(items.source_length > config.max_length, 1, config.splits)
        chosen = take(chosen, pick(ranks(item, len(items)) < take(limits, item)))
    return chosen


def _look_up(table: Tensor, sentence: Tensor, first: Tensor, second: Tensor) -> Tensor:
    return take(table.view(-1), (sentence * table.shape[1] + first) * table.shape[2] + second)
