"""Tuning the weights of a system, and what is needed to write another tuner."""

from lmsmt.tuning.pool import Pool
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners import (
    expected_bleu,
    large_margin,
    local,
    mert,
    mira,
    newton,
    online_rank,
    pro,
    simplex,
)

# Importing a module registers its tuner.
_BUILT_IN = (expected_bleu, large_margin, local, mert, mira, newton, online_rank, pro, simplex)

__all__ = ["Pool", "Tuner", "register"]
