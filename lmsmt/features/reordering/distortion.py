"""Distortion (Xiong and Zhang 2015, equation 2.12)."""

from torch import Tensor

from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.features.registry import register


@register("distortion")
class Distortion(MergeFeature):
    """The number of source words under each inversion."""

    initial_weights = (-0.005,)
    ignores_context = True

    def score_merges(self, context: Source, merges: Merges) -> Tensor:
        return ((merges.end - merges.start) * merges.inverted)[:, None].float()
