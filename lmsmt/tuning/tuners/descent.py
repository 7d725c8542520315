"""Minimising a smooth function of the weights."""

from collections.abc import Callable

import torch
from numpy.typing import NDArray
from torch import Tensor

_MAX_ITERATIONS = 100


def minimize(loss: Callable[[Tensor], Tensor], start: NDArray) -> NDArray:
    """The local minimum that L-BFGS reaches from `start: (weight,)`."""
    weights = torch.tensor(start, dtype=torch.float64, device="cpu", requires_grad=True)
    optimizer = torch.optim.LBFGS([weights], max_iter=_MAX_ITERATIONS, line_search_fn="strong_wolfe")

    def evaluate() -> Tensor:
        optimizer.zero_grad()
        value = loss(weights)
        value.backward()
        return value.detach()

    optimizer.step(evaluate)
    return weights.detach().numpy()
