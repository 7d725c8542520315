"""Interchangeable classifiers over feature templates. A template has one value, an id, in each example."""

from collections.abc import Iterable, Sequence
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import add_at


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

    It has one table of weights, for the values in `parts` alone. The first stays 0, and is for all others.
    """

    rows: Tensor  # (value,): the row of each value's weight, template after template

    def __init__(self, wide: MaxEntHead, parts: Iterable[Sequence[Tensor]]) -> None:
        super().__init__()
        self.sizes = [len(each) for each in wide.weights]
        seen = torch.zeros(sum(self.sizes), dtype=torch.bool, device="cpu")
        for values in parts:
            for flags, each in zip(seen.split(self.sizes), values, strict=True):
                flags.index_fill_(0, each.long(), True)
        self.register_buffer("rows", (seen.cumsum(0) * seen).int(), False)
        self.weights = nn.Parameter(
            nn.functional.pad(torch.cat(list(wide.weights)).detach().cpu()[seen], (1, 0))
        )
        self.bias = nn.Parameter(wide.bias.detach().cpu().clone())

    def forward(self, values: Sequence[Tensor]) -> Tensor:
        """`(example,)`: the log odds of class 1, from one `(example,)` tensor for each template."""
        return self.log_odds(self.rows_of(values))

    def rows_of(self, values: Sequence[Tensor]) -> Tensor:
        """`(example, template)`: the rows of the weights of `values`, which training need find only once."""
        return torch.stack(list(map(take, self.rows.split(self.sizes), values)), dim=1)

    def log_odds(self, rows: Tensor) -> Tensor:
        """`(example,)`: the log odds of class 1, from the result of `rows_of`."""
        return _SumOfWeights.apply(self.weights, self.bias, rows)

    @torch.no_grad()
    def widened(self) -> MaxEntHead:
        """The head that scores alike."""
        wide = MaxEntHead([])
        wide.weights.extend(take(self.weights, rows) for rows in self.rows.split(self.sizes))
        wide.bias = self.bias
        return wide


class _SumOfWeights(torch.autograd.Function):
    """A bias plus the weights at `rows: (example, template)`. The gradient is written out, to use kernels."""

    @staticmethod
    def forward(context: Any, weights: Tensor, bias: Tensor, rows: Tensor) -> Tensor:
        # (template, example): the weights of one template are neighbours, and fit the processor's cache.
        context.rows, context.size = rows.T.contiguous(), len(weights)
        return sum(take(weights.detach(), context.rows), bias)

    @staticmethod
    def backward(context: Any, slopes: Tensor) -> tuple[Tensor, Tensor, None]:
        spread = slopes.repeat(len(context.rows))
        return add_at(slopes.new_zeros(context.size), context.rows.flatten(), spread), slopes.sum(), None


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
