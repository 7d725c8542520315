"""A classifier over templates whose values are open sets of keys."""

import torch
from torch import Tensor, nn
from torch.nn.functional import embedding_bag

from lmsmt.base.io.spilling.sorting import count_keys
from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.base.tensors.hashing import BASE, mix, unsigned

_HIDDEN = 16
_EXAMPLES_AT_ONCE = 100_000


class TemplateClassifier(nn.Module):
    """A MaxEnt model, or a hidden layer over the same templates. `survey` must come first."""

    keyed_parameters = ("vectors",)  # `find` gives their rows.

    def __init__(self, head: str, classes: int, min_count: int) -> None:
        super().__init__()
        self.is_maxent, self.min_count = head == "maxent", min_count
        size = classes if self.is_maxent else _HIDDEN
        self.rows = HashTable.empty(torch.int32)  # From a value to its vector. Unknown ones share the first.
        self.vectors = nn.Parameter(torch.zeros(1, size))
        self.bias = nn.Parameter(torch.zeros(size))
        hidden = [] if self.is_maxent else [nn.ReLU(), nn.Dropout(0.2), nn.Linear(size, classes)]
        self.output = nn.Sequential(*hidden)

    def survey(self, keys: Tensor) -> None:
        """Give fresh vectors to the values of the training examples `keys: (example, template)`."""
        values, counts = count_keys(_values(part).view(-1) for part in keys.split(_EXAMPLES_AT_ONCE))
        values = take(values, pick(counts >= self.min_count))
        self.rows = HashTable.build(values, torch.arange(1, len(values) + 1, device=values.device).int())
        spread = 0.0 if self.is_maxent else 0.01
        self.vectors = nn.Parameter(
            spread * torch.randn(len(values) + 1, len(self.bias), device=values.device)
        )

    def find(self, keys: Tensor) -> Tensor:
        """The row of the vector of each of `keys: (example, template)`, or 0 for an unknown one."""
        return self.rows(_values(keys).view(-1)).view_as(keys)

    def forward(self, keys: Tensor) -> Tensor:
        """`(example, class)`: log probabilities, for `keys: (example, template)`."""
        rows = self.find(keys)
        # A bag is much faster to sum, and slower to differentiate.
        is_learning = torch.is_grad_enabled()
        sums = (
            take(self.vectors, rows).sum(1) if is_learning else embedding_bag(rows, self.vectors, mode="sum")
        )
        return self.output(sums + self.bias).log_softmax(1)


def _values(keys: Tensor) -> Tensor:
    """`keys: (example, template)`, made distinct from those of other templates."""
    return unsigned(mix(torch.arange(keys.shape[1], device=keys.device).add(keys, alpha=BASE)))
