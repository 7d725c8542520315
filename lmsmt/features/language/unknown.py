"""A language model's optional second value: how many words it does not know. Moses calls it oov-feature."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged


def with_unknown_count(values: Tensor, unknown: Ragged | None) -> Tensor:
    """`(row, 2)` from log probabilities `values: (row, 1)`. `unknown` has a flag for each new word."""
    counts = torch.zeros_like(values) if unknown is None else unknown.sum(unknown.values.float())[:, None]
    return torch.cat([values, counts], dim=1)
