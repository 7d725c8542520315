"""What the models of error detection offer."""

from dataclasses import dataclass
from pathlib import Path

from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits

from lmsmt.base.tensors import Ragged
from lmsmt.detection.evidence import UNLABELLED, Evidence


@dataclass(frozen=True)
class Odds:
    """The log odds of being wrong. A model may have several members, whose probabilities are averaged."""

    words: Tensor  # (word, member)
    gaps: Tensor | None = None  # (gap, member): that words are missing there
    source: Tensor | None = None  # (source word, member): that it is translated wrongly

    def losses(self, evidence: Evidence) -> Tensor:
        """`(translation,)`: the cross entropy of all that has a label."""
        parts = (
            (self.words, evidence.wrong),
            (self.gaps, evidence.wrong_gaps),
            (self.source, evidence.wrong_source),
        )
        first, *others = (_cross_entropy(odds, labels) for odds, labels in parts if odds is not None)
        return sum((each / 2 for each in others), first)


class DetectionModel(nn.Module):
    """The base of the models that tag words as wrong.

    Implement `survey`, which sees all training examples once, and `forward`.
    """

    tags_gaps = False
    """Whether `forward` also gives the odds of gaps and of source words."""

    def survey(self, evidence: Evidence) -> None:
        raise NotImplementedError

    def forward(self, evidence: Evidence) -> Odds:
        raise NotImplementedError

    def save_origin(self, directory: Path) -> None:
        """Store what `state_dict` leaves out."""

    def load_origin(self, directory: Path) -> None:
        """Restore what `save_origin` stored. It is called before the `state_dict` is loaded."""


def _cross_entropy(odds: Tensor, labels: Ragged) -> Tensor:
    """`(translation,)`: the summed loss of `odds: (position, member)`, as a mean over the members."""
    wrong = labels.values[:, None].float().expand_as(odds)
    losses = binary_cross_entropy_with_logits(odds, wrong, reduction="none").mean(1)
    return labels.sum(losses * (labels.values != UNLABELLED))
