"""The spans that rules with gaps can be applied to."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, take
from lmsmt.base.tensors.groups import count, distinct, order_best_first, order_by_group
from lmsmt.base.tensors.hashing import fold_into, mix
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Merges, Source
from lmsmt.search.chart.cells import Cells
from lmsmt.tables.phrases.rules.grammar import OPEN_END, OPEN_START, PatternMatches


@dataclass(frozen=True)
class Sites(Record):
    """A pattern is the source side of some rules, and a site is a place of it with ends for its outer gaps.

    Each field is `(site,)`.
    """

    pattern: Tensor
    cell: Tensor
    left: Tensor  # The cell of the left gap.
    right: Tensor  # That of the right gap, or 0.


def group_patterns(rules: Rules, estimates: Tensor) -> Ragged:
    """For each pattern, the rows of its rules, by falling `estimates: (option,)`."""
    rows = pick(rules.gap_count > 0)
    columns = rules.start, rules.end, *rules.gaps.flatten(1).T.contiguous()
    first, pattern = distinct(take(reduce(fold_into, columns, mix(rules.sentence)), rows))
    order = order_best_first(pattern, take(estimates, rows))
    return Ragged.from_lengths(take(rows, order), count(pattern, len(first)))


def find_sites(
    source: Source,
    patterns: PatternMatches,
    cells: Cells,
    span: int,
    barred: Callable[[Merges], Tensor | None],
) -> list[Sites]:
    """The sites of each width from 1, by cell. The `phrase` of each match names its pattern.

    Wherever a gap starts or ends, the rule must not cross a wall that would bar an inversion there.
    """
    # A gap at the start may reach back by any number of words, and then one at the end may reach on.
    leads, trails = patterns.gaps[:, 0, 0] == OPEN_START, (patterns.gaps[:, :, 1] == OPEN_END).any(1)
    length = patterns.end - patterns.start
    pattern, step = expand((span - length - trails.long()).minimum(patterns.start).where(leads, 1))
    start = take(patterns.start, pattern) - (step + 1) * take(leads, pattern)
    sentence, end = take(patterns.sentence, pattern), take(patterns.end, pattern)
    room = (start + span).minimum(take(source.words.lengths, sentence)) - end
    row, step = expand(room.where(take(trails, pattern), 1))
    pattern, sentence, start = (take(each, row) for each in (pattern, sentence, start))
    end = take(end, row) + (step + 1) * take(trails, pattern)

    # Close the open gaps at those ends, and find their cells. `gaps` is (site, 2, 2).
    gaps = take(patterns.gaps, pattern).clamp(start[:, None, None], end[:, None, None])
    (left_start, left_end), (right_start, right_end) = gaps.permute(1, 2, 0)
    right = cells.find(sentence, right_start, right_end.maximum(right_start + 1)) * (right_start < right_end)
    sites = Sites(
        take(patterns.phrase, pattern),
        cells.find(sentence, start, end),
        cells.find(sentence, left_start, left_end),
        right,
    )

    # Drop the sites that cross a wall, and part the others by width.
    is_inverted, widths = torch.ones_like(pattern, dtype=torch.bool), end - start
    crossings = [barred(Merges(sentence, start, cut, end, is_inverted)) for cut in gaps.flatten(1).T]
    if walls := [each for each in crossings if each is not None]:
        rows = pick(~torch.stack(walls).any(0))
        sites, widths = sites[rows], take(widths, rows)
    sites = sites[order_by_group(sites.cell, len(cells))]
    ends = count(widths - 1, cells.widest).cumsum(0).tolist()
    return [sites[low:high] for low, high in zip([0, *ends], ends, strict=False)]
