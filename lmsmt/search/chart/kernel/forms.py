"""The state features that the kernel applies itself. Each describes itself by a method `kernel_form`."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache

import torch
from torch import Tensor

from lmsmt.base.tensors import kernels, take
from lmsmt.contract.feature import Feature
from lmsmt.search.config import SearchConfig
from lmsmt.tables.lm.model import NgramModel

PAIR_SLOTS = 2**18  # The word pairs of the boundary word model are hashed, since there are too many to list.
PAIR_MULTIPLIERS = 0x61C88647, 0x2C1B3C6D
PAIR_SHIFT = 14

SEARCH_METHODS = "join_states", "join_rows", "signature", "begin_sentence", "end_sentence", "rest_costs"
"""What the kernel does in a feature's place. A subclass that changes any of these has no form."""

MAX_MODELS = 4
_WIDEST_BEAM, _MOST_CANDIDATES = 256, 100_000  # The kernel keeps its beams sorted by insertion.

KNOTS_PER_UNIT, LAST_KNOT = 128, 2048


@dataclass(frozen=True)
class NgramForm:
    """An n-gram model whose states are `Fragments`, and whose first value is its log probability."""

    model: NgramModel
    is_backward: bool = False


@dataclass(frozen=True)
class BoundaryForm:
    """A MaxEnt model of orientations whose states are `Boundaries`, with a weight table for each template."""

    bias: Tensor
    weights: Iterable[Tensor]


def form_of(feature: Feature) -> NgramForm | BoundaryForm | None:
    """The form of a state feature, if it has one. Its states then depend on a phrase pair's words alone."""
    return getattr(feature, "kernel_form", lambda: None)()


def can_search(features: Iterable[Feature], config: SearchConfig, device: torch.device) -> bool:
    """Whether the kernel is at hand, and knows these state `features` and the pruning of `config`."""
    forms = list(map(form_of, features))
    models, boundaries = (sum(isinstance(each, kind) for each in forms) for kind in (NgramForm, BoundaryForm))
    return (
        device.type == "cpu"
        and kernels.are_loaded()
        and models + boundaries == len(forms)
        and 1 <= models <= MAX_MODELS
        and boundaries <= 1
        and config.recombination == "state"
        and not (config.dynamic_threshold or config.lm_threshold)
        and config.beam <= _WIDEST_BEAM
        and config.candidate_count * config.final_factor <= _MOST_CANDIDATES
    )


def tabled_log_sigmoid(odds: Tensor) -> Tensor:
    """The log sigmoid of `odds: (row,)` within 2e-6, by interpolating a table.

    Libraries round their logarithms in different ways. Sums and products are the same everywhere.
    """
    scaled = (odds.abs() * KNOTS_PER_UNIT).nan_to_num(LAST_KNOT).clamp_(max=LAST_KNOT)
    knot = scaled.long()
    values, slopes = softplus_table(odds.device)
    return odds.clamp(max=0) - (take(values, knot) + take(slopes, knot) * (scaled - knot))


@cache
def softplus_table(device: torch.device) -> Tensor:
    """`(2, knot)`: `log(1 + exp(-x))` at each knot, and its change up to the next."""
    with torch.inference_mode(False):
        knots = torch.arange(LAST_KNOT + 2, dtype=torch.float64, device="cpu") / KNOTS_PER_UNIT
        values = knots.neg().exp().log1p()
        return torch.stack([values[:-1], values.diff()]).float().to(device)
