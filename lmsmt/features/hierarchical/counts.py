"""Features that count the kinds of rules in a derivation."""

from typing import Any

import torch
from torch import Tensor

from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.gaps import ExpansionFeature, Expansions
from lmsmt.contract.inputs import Merges, Options
from lmsmt.features.registry import register


@register("gap_counts")
class GapCounts(RuleFeature):
    """The number of rules with one gap, with two, and with two that change places."""

    initial_weights = (0.0, 0.0, 0.0)
    ignores_context = True
    takes_gaps = True

    def score_rules(self, context: Any, options: Options) -> Tensor:
        gaps = options.gap_count
        return torch.stack([gaps == 1, gaps == 2, options.swapped], dim=1).float()


@register("merge_count")
class MergeCount(MergeFeature):
    """The number of merges, which are the glue rules of a hierarchical system."""

    initial_weights = (0.0,)
    ignores_context = True

    def score_merges(self, context: Any, merges: Merges) -> Tensor:
        return torch.ones_like(merges.start[:, None], dtype=torch.float32)


@register("backtracking")
class Backtracking(ExpansionFeature):
    """The height and the width of the subtrees that the search climbs out of, and the number of glue rules.

    These are equations 19, 20 and 23 of Watanabe, Tsukada and Isozaki (2006). The height counts the rules on
    the way up from the last one of a subtree, so each rule counts once unless nothing waits for it.
    """

    initial_weights = (0.0, -0.01, -0.05)

    def score_expansions(self, context: Any, expansions: Expansions) -> Tensor:
        width = expansions.first_width * (expansions.second_width > 0)
        return torch.stack([expansions.is_inner, width, expansions.is_glue], dim=1).float()
