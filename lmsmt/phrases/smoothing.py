"""Smoothed phrase translation probabilities (Foster, Kuhn and Johnson 2006)."""

from collections.abc import Callable

import torch
from torch import Tensor

from lmsmt.lm.kneser_ney import FALLBACK_DISCOUNTS, estimate_discounts
from lmsmt.tensors.groups import count

_GOOD_TURING_LIMIT = 10


def relative_frequency(counts: Tensor, given: Tensor, generated: Tensor) -> Tensor:
    """p(generated | given). All three are `(pair,)`: counts, and the ids of each pair's two phrases."""
    return counts / _totals(counts, given)


def kneser_ney(counts: Tensor, given: Tensor, generated: Tensor) -> Tensor:
    """Discount each pair, and share what is freed among phrases by how many partners they have."""
    discounts = estimate_discounts(counts) or FALLBACK_DISCOUNTS
    discount = torch.tensor(discounts, dtype=torch.float64, device=counts.device)[counts.clamp(max=3)]
    partners = _totals(torch.ones_like(counts), generated) / len(counts)
    return (counts - discount + _totals(discount, given) * partners) / _totals(counts, given)


def good_turing(counts: Tensor, given: Tensor, generated: Tensor) -> Tensor:
    """Replace small counts by their Good-Turing estimates."""
    capped = counts.clamp(max=_GOOD_TURING_LIMIT + 1)
    seen = count(capped, _GOOD_TURING_LIMIT + 3)
    estimate = (capped + 1) * seen[capped + 1] / seen[capped]
    reliable = (counts < _GOOD_TURING_LIMIT) & (estimate > 0) & (estimate < counts)
    return torch.where(reliable, estimate, counts) / _totals(counts, given)


def _totals(values: Tensor, groups: Tensor) -> Tensor:
    return torch.bincount(groups, values.double())[groups]


SMOOTHINGS: dict[str, Callable[[Tensor, Tensor, Tensor], Tensor]] = {
    "none": relative_frequency,
    "kneser_ney": kneser_ney,
    "good_turing": good_turing,
}
