"""Features that stand for a great many indicators, each with a weight of its own."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature, Requirements
from lmsmt.corpus.vocabulary import Vocabularies


class SparseFeature(Feature):
    """A feature whose one value is the summed weights of a translation's slots, which online tuners learn.

    Its config has a field `slots`. The slots may depend on the words and links alone.
    """

    initial_weights = (0.0,)
    scores_text = True
    _requires: ClassVar[Requirements] = {"active_slots": ("score_derivations",)}

    slot_weights: Tensor
    """`(slot,)`: the weight of each indicator."""

    def __init__(self, config: Any, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.register_buffer("slot_weights", torch.zeros(config.slots))

    def active_slots(self, context: Any, derivations: Derivations) -> Ragged:
        """The slots of each derivation, each as often as its indicator fires."""
        raise NotImplementedError

    def score_derivations(self, context: Any, derivations: Derivations) -> Tensor:
        slots = self.active_slots(context, derivations)
        return slots.sum(take(self.slot_weights, slots.values))[:, None]
