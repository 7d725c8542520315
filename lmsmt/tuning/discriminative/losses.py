"""Losses over lists of translations. Scores are `(entry,)`, and `sentence: (entry,)` names their lists."""

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.semirings import IMPOSSIBLE, SUM
from lmsmt.tuning.objective import Objective

_TIE = 1e-3  # Gains are in points of the metric.


def log_softmax(scores: Tensor, sentence: Tensor, lists: int) -> Tensor:
    """`(entry,)`: the log probability of each entry within its list."""
    return scores - take(SUM.total_by_group(scores, sentence, lists), sentence)


def expectation(scores: Tensor, values: Tensor, sentence: Tensor, lists: int) -> Tensor:
    """`(list,)`: the expectation of `values: (entry,)` under the softmax of each list."""
    return scores.new_zeros(lists).index_add(0, sentence, log_softmax(scores, sentence, lists).exp() * values)


def log_likelihood(scores: Tensor, gains: Tensor, sentence: Tensor, lists: int) -> Tensor:
    """`(list,)`: the log probability of the entries with the highest `gains: (entry,)` of their list."""
    is_best = gains >= take(maximum(sentence, gains, lists, -torch.inf), sentence) - _TIE
    shares = log_softmax(scores, sentence, lists)
    return SUM.total_by_group(shares.masked_fill(~is_best, IMPOSSIBLE), sentence, lists)


def linear_gains(objective: Objective, statistics: Tensor, mean: Tensor, sentences: int) -> Tensor:
    """`(entry,)`: what each entry adds to a whole text's score, to first order, times its `sentences`.

    A sentence of that text has the `mean: (statistic,)` of the `statistics: (entry, statistic)`.
    """
    slopes = 100 * sentences * objective.gradient(sentences * mean.cpu().numpy().astype(np.float64))
    return (statistics * torch.from_numpy(slopes).to(statistics)).sum(1)
