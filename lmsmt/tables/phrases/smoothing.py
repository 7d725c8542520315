"""Smoothed phrase translation probabilities (Foster, Kuhn and Johnson 2006)."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.tables.lm.kneser_ney import FALLBACK_DISCOUNTS, estimate_discounts

_GOOD_TURING_LIMIT = 10


@dataclass(frozen=True)
class Totals(Record):
    """What the table says of one phrase of each pair. Each field is `(pair,)`."""

    count: Tensor  # How often the phrase occurs.
    once: Tensor  # With how many partners it occurs once,
    twice: Tensor  # twice,
    more: Tensor  # and more often.

    @classmethod
    def of(cls, phrases: Tensor, counts: Tensor) -> "Totals":
        """Total the `counts` by phrase, which may be any integer. All pairs of a phrase must be there."""
        first, ids = distinct(phrases)
        columns = (counts, counts == 1, counts == 2, counts > 2)
        sums = (ids.new_zeros(len(first)).index_add_(0, ids, column.long()) for column in columns)
        return cls(*(take(each.int(), ids) for each in sums))


def counts_of_counts(counts: Tensor) -> Tensor:
    """How many of `counts: (pair,)` are 0, 1, 2 and so on. The results for the parts of a table add up."""
    return count(counts.clamp(max=_GOOD_TURING_LIMIT + 1), _GOOD_TURING_LIMIT + 3)


def relative_frequency(counts: Tensor, given: Totals, generated: Totals, seen: Tensor) -> Tensor:
    """`(pair,)`: p(generated | given), from `counts: (pair,)` and the whole table's `counts_of_counts`."""
    return counts.double() / given.count


def kneser_ney(counts: Tensor, given: Totals, generated: Totals, seen: Tensor) -> Tensor:
    """Discount each pair, and share what is freed among phrases by how many partners they have."""
    discounts = counts.new_tensor(
        estimate_discounts(seen.tolist()) or FALLBACK_DISCOUNTS, dtype=torch.float64
    )
    freed = torch.stack([given.once, given.twice, given.more], dim=1).double() @ discounts[1:]
    partners = (generated.once + generated.twice + generated.more).double() / seen.sum()
    return (counts - take(discounts, counts.clamp(max=3)) + freed * partners) / given.count


def good_turing(counts: Tensor, given: Totals, generated: Totals, seen: Tensor) -> Tensor:
    """Replace small counts by their Good-Turing estimates."""
    capped = counts.clamp(max=_GOOD_TURING_LIMIT + 1)
    estimate = (capped + 1) * seen[capped + 1] / seen[capped]
    reliable = (counts < _GOOD_TURING_LIMIT) & (estimate > 0) & (estimate < counts)
    return torch.where(reliable, estimate, counts).double() / given.count


SMOOTHINGS: dict[str, Callable[[Tensor, Totals, Totals, Tensor], Tensor]] = {
    "none": relative_frequency,
    "kneser_ney": kneser_ney,
    "good_turing": good_turing,
}
