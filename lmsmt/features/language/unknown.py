"""A language model's optional second value: how many words it does not know. Moses calls it oov-feature."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged


def with_unknown_count(values: Tensor, unknown: Ragged | None) -> Tensor:
    """`(row, 2)`: the log probabilities `values: (row, 1)`, and each row's number of unknown words.

    `unknown` has a flag for each word that the row brings in, or is None if it brings in none.
    """
    counts = torch.zeros_like(values) if unknown is None else unknown.sum(unknown.values.float())[:, None]
    return torch.cat([values, counts], dim=1)
