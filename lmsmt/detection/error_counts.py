"""How often each word, phrase and word pair was wrong in training.

A network that is told these counts need not memorise rare words, which it would overfit.
"""

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hashing import append, mix
from lmsmt.base.tensors.lookup import values_of
from lmsmt.detection.evidence import Evidence
from lmsmt.detection.templates import patterns, source_templates, window

COUNT_FEATURES = 2 * 17  # The log odds and the log count of each template.

_PRIOR = 1.0  # Added to the counts of both classes.


class ErrorCounts(nn.Module):
    """How often each template's value was seen at right and at wrong words. `survey` must come first."""

    keys: Tensor  # (key,), sorted
    counts: Tensor  # (key, 2): right and wrong

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("keys", torch.zeros(1, dtype=torch.int64))
        self.register_buffer("counts", torch.zeros(1, 2))

    def survey(self, evidence: Evidence) -> None:
        self.keys, _, self.counts = _tally(_keys(evidence), evidence.wrong.values)

    def forward(self, evidence: Evidence) -> Tensor:
        """`(word, COUNT_FEATURES)`: log odds and log counts. In training, a sentence leaves itself out."""
        keys = _keys(evidence)
        # (word, template, 2): the counts of right and of wrong.
        counts = values_of(self.keys, self.counts, keys)
        if self.training:
            # Leave one out: keys that include the sentence's number give its own counts.
            _, rows, own = _tally(append(keys, evidence.target.rows[:, None]), evidence.wrong.values)
            counts -= take(own, rows)
        right, wrong = (counts + _PRIOR).log().unbind(2)
        return torch.cat([wrong - right, counts.sum(2).log1p() / 4], dim=1)


def _keys(evidence: Evidence) -> Tensor:
    """`(word, template)`: the key of each template's value, made distinct from those of other templates."""
    five = window(evidence.target)
    keys = torch.stack([*five[1:4], *patterns(five), *source_templates(evidence)], dim=1)
    return append(mix(keys), torch.arange(keys.shape[1], device=keys.device))


def _tally(keys: Tensor, wrong: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The distinct `keys: (word, template)`, the row of each among those, and their counts by `wrong`."""
    distinct, rows = keys.unique(return_inverse=True)
    places = (2 * rows + wrong[:, None]).view(-1)
    return distinct, rows, count(places, 2 * len(distinct)).view(-1, 2).float()
