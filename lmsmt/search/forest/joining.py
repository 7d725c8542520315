"""Joining the n-best lists of consecutive pieces of text."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import best_distinct, count
from lmsmt.base.tensors.hashing import hash_rows, mix, powers
from lmsmt.search.forest.lists import Entries, Lists


def join_pieces(lists: Lists, counts: Sequence[int], size: int) -> Lists:
    """For each run of `counts` lists, the best `size` distinct ways to choose one translation from each.

    Each round joins neighbours, so a text of many pieces takes few rounds.
    """
    while max(counts, default=1) > 1:
        numbers, firsts, order = iter(range(len(lists))), list[int](), []
        for pieces in (list(islice(numbers, each)) for each in counts):
            odd = len(pieces) % 2
            order += pieces[:odd] + [len(lists) + len(firsts) + pair for pair in range(len(pieces) // 2)]
            firsts += pieces[odd::2]
        lists = Lists.concatenate([lists, _join_with_next(lists, firsts, size)]).select(order)
        counts = [(each + 1) // 2 for each in counts]
    return lists


def _join_with_next(lists: Lists, firsts: list[int], size: int) -> Lists:
    entries, numbers = lists.entries, lists.offsets.new_tensor(firsts)
    pair, first_rank = expand(take(lists.lengths, numbers))
    # As in cube pruning, only small products of ranks can win. The factor allows for equal strings.
    row, second_rank = expand(
        take(lists.lengths, take(numbers, pair) + 1).minimum(2 * size // (first_rank + 1))
    )
    pair = take(pair, row)
    first = take(lists.offsets, take(numbers, pair)) + take(first_rank, row)
    second = take(lists.offsets, take(numbers, pair) + 1) + second_rank

    hashes, shifts = hash_rows(entries.words), powers(entries.words.lengths)
    strings = take(hashes, first) * take(shifts, second) + take(hashes, second)
    scores = take(entries.score, first) + take(entries.score, second)
    kept = best_distinct(pair, mix(strings), scores.float(), size)
    pair, first, second = (take(each, kept) for each in (pair, first, second))
    widths = numbers.new_tensor([[len(lists.sources[number + side]) for number in firsts] for side in (0, 1)])
    return replace(
        lists,
        entries=_in_a_row(entries[first], entries[second], *widths[:, pair]),
        offsets=prefix_sums(count(pair, len(firsts))),
        sources=[lists.sources[number] + lists.sources[number + 1] for number in firsts],
    )


def _in_a_row(first: Entries, second: Entries, split: Tensor, rest: Tensor) -> Entries:
    """Each entry of `first` followed by that of `second`, whose sources have `split` and `rest` words."""

    def moved(rows: Ragged, *shifts: Tensor) -> Ragged:
        return rows.with_values(rows.values + take(torch.stack(shifts, dim=1), rows.rows))

    seam, zero, has_tree = first.words.lengths, torch.zeros_like(split), first.leaves.lengths > 0
    roots = Ragged.from_lengths(
        take(torch.stack([zero, split, split + rest, zero], 1), pick(has_tree)), has_tree
    )
    return Entries(
        first.score + second.score,
        first.values + second.values,
        first.copied + second.copied,
        first.words.followed_by(second.words),
        first.links.followed_by(moved(second.links, split, seam)),
        first.leaves.followed_by(moved(second.leaves, split, split, seam, seam)),
        roots.followed_by(first.merges).followed_by(moved(second.merges, split, split, split, zero)),
    )
