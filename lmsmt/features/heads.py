"""Interchangeable classifiers over feature templates. A template has one value, an id, in each example."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import take


class MaxEntHead(nn.Module):
    """A maximum entropy classifier of two classes: one weight for each value of each template."""

    def __init__(self, template_sizes: Sequence[int]) -> None:
        super().__init__()
        self.weights = nn.ParameterList(torch.zeros(size) for size in template_sizes)
        self.bias = nn.Parameter(torch.zeros(()))

    def forward(self, values: Sequence[Tensor]) -> Tensor:
        """`(example,)`: the log odds of class 1, from one `(example,)` tensor for each template."""
        return sum(map(take, self.weights, values), self.bias)


class NarrowHead(nn.Module):
    """Stands in for a `MaxEntHead` in training, where an update takes time for every weight.

    It has weights for the values in `parts` alone, and a first one, which stays 0, for all others.
    """

    rows: Tensor  # (value,): the row of each value's weight, template after template

    def __init__(self, wide: MaxEntHead, parts: Iterable[Sequence[Tensor]]) -> None:
        super().__init__()
        self.sizes = [len(each) for each in wide.weights]
        seen = [torch.zeros(size, dtype=torch.bool, device="cpu") for size in self.sizes]
        for values in parts:
            for flags, each in zip(seen, values, strict=True):
                flags[each] = True
        self.register_buffer("rows", torch.cat([each.cumsum(0) * each for each in seen]).int(), False)
        with torch.device("cpu"):
            self.head = MaxEntHead([1 + int(each.sum()) for each in seen])

    def forward(self, values: Sequence[Tensor]) -> Tensor:
        """`(example,)`: the log odds of class 1, from one `(example,)` tensor for each template."""
        return self.head(list(map(take, self.rows.split(self.sizes), values)))

    @torch.no_grad()
    def widened(self) -> MaxEntHead:
        """The head that scores alike."""
        wide = MaxEntHead([])
        wide.weights.extend(map(take, self.head.weights, self.rows.split(self.sizes)))
        wide.bias = self.head.bias
        return wide


class NeuralHead(nn.Module):
    """A classifier with a vector for each value and one hidden layer, so that templates can interact."""

    def __init__(self, template_sizes: Sequence[int], hidden: int = 16) -> None:
        super().__init__()
        self.vectors = nn.ParameterList(0.01 * torch.randn(size, hidden) for size in template_sizes)
        self.bias = nn.Parameter(torch.zeros(hidden))
        self.dropout = nn.Dropout(0.2)
        self.output = nn.Linear(hidden, 1)

    def forward(self, values: Sequence[Tensor]) -> Tensor:
        """`(example,)`: the log odds of class 1, from one `(example,)` tensor for each template."""
        hidden = self.dropout(sum(map(take, self.vectors, values), self.bias).relu())
        return (hidden * self.output.weight).sum(1) + self.output.bias


HEADS = {"maxent": MaxEntHead, "neural": NeuralHead}


def log_probability(log_odds: Tensor, is_class_one: Tensor) -> Tensor:
    """`(example,)`: the log probability of each example's own class."""
    return nn.functional.logsigmoid(log_odds * (2.0 * is_class_one - 1))
