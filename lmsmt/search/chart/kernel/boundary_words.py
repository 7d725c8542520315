"""The boundary word model, as `features/reordering/boundaries.py` has it for many merges at once.

All but one of its templates depend on only one half of a merge, and on the source word beside that half.
A hypothesis therefore carries its two shares of the log odds, and a merge costs a single look-up.
"""

from typing import Any

import numpy as np

from lmsmt.base.tensors.jit import inlined
from lmsmt.search.chart.kernel.forms import KNOTS_PER_UNIT, LAST_KNOT, PAIR_MULTIPLIERS, PAIR_SHIFT
from lmsmt.search.chart.kernel.layout import ZERO, BoundaryWords, Sentence


@inlined
def add_source_shares(model: BoundaryWords, sentence: Sentence, cell: Any) -> None:
    """Give a cell what its source words add to the log odds, as the left half and as the right one."""
    tables, start = model.tables, sentence.first_word + cell.start
    first, last = model.source[start], model.source[start + cell.width - 1]
    # At an end of the sentence, the share for the other side is never read.
    preceding = model.source[max(start - 1, 0)]
    following = model.source[min(start + cell.width, len(model.source) - 1)]
    alone = model.bias + tables[0][first] + tables[1][last]
    cell.source_as_left = alone + tables[8][_slot(last, following)] + tables[10][_slot(first, following)]
    cell.source_as_right = tables[4][first] + tables[5][last] + tables[9][_slot(preceding, last)]


@inlined
def add_shares(model: BoundaryWords, sentence: Sentence, cell: Any, half: Any) -> None:
    """Give `half`, a translation of `cell` with its outermost words, its two shares of the log odds."""
    tables, first, last = model.tables, half.first_word, half.last_word
    pair = _slot(model.source[sentence.first_word + cell.start + cell.width - 1], first)
    half.as_left = cell.source_as_left + tables[2][first] + tables[3][last] + tables[11][pair]
    half.as_right = cell.source_as_right + tables[6][first] + tables[7][last] + tables[12][pair]


@inlined
def orientation_scores(model: BoundaryWords, left: Any, right: Any) -> tuple[np.float32, np.float32]:
    """The weighted log probabilities of a straight and of an inverted merge of two halves in source order."""
    odds = left.as_left + right.as_right + model.tables[13][_slot(left.first_word, right.first_word)]
    scaled = abs(odds) * np.float32(KNOTS_PER_UNIT)
    scaled = scaled if scaled < LAST_KNOT else np.float32(LAST_KNOT)
    knot = np.uint32(scaled)
    softplus = model.softplus[0, knot] + model.softplus[1, knot] * (scaled - np.float32(knot))
    return (min(-odds, ZERO) - softplus) * model.weight, (min(odds, ZERO) - softplus) * model.weight


@inlined
def _slot(one: int, other: int) -> np.uint32:
    mixed = np.uint32(np.int64(one) * PAIR_MULTIPLIERS[0] + np.int64(other) * PAIR_MULTIPLIERS[1])
    return np.uint32(mixed >> PAIR_SHIFT)
