"""Flat reordering (Wu 1996; Xiong and Zhang 2015, equation 2.11)."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.features.registry import register


@dataclass(frozen=True)
class FlatConfig:
    """The prior of each orientation."""

    straight: float = 0.8
    """The probability of a straight merge."""

    def __post_init__(self) -> None:
        require(0 < self.straight < 1, "straight must lie between 0 and 1.")


@register("flat")
class FlatReordering(MergeFeature):
    """The log of a fixed probability for each orientation."""

    Config = FlatConfig
    initial_weights = (0.02,)
    ignores_context = True

    def score_merges(self, context: Source, merges: Merges) -> Tensor:
        straight = self.config.straight
        return torch.where(merges.inverted[:, None], math.log(1 - straight), math.log(straight))
