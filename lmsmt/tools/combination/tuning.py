"""The trust in each system, the weights of a method, and the choice among methods."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.rescoring.fitting import Judge, dense_columns
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.scoring import Lists
from lmsmt.tools.combination.candidates import PER_SYSTEM
from lmsmt.tuning.tuner import Tuner

Weights = dict[str, list[float]]

_TRUST_SCALE = 0.08  # A system that is behind the best by this share of its score is trusted e times less.
_FOLDS, _ROUNDS = 3, 1


def trust_by_score(scores: Sequence[float]) -> list[float]:
    """Shares that add up to 1, for `scores` of which higher is better."""
    odds = np.exp((np.array(scores) - max(scores)) / (_TRUST_SCALE * max(abs(max(scores)), 0.01)))
    return (odds / odds.sum()).tolist()


def tuned_weights(
    lists: Lists, judge: Judge, start: Weights, tuner: Tuner, seed: int
) -> tuple[Weights, NDArray]:
    """The weights, and the `(statistic,)` totals to expect of them on other text.

    A few hundred sentences cannot tune many weights. So cross-validation chooses whether all features are
    tuned, only those that have no value for each system, or none.
    """
    columns = dense_columns(lists)
    start = {name: [0.0] * width for name, width in columns.items()} | start
    few = [name for name in columns if name not in PER_SYSTEM]

    def tune(names: Sequence[str], rows: Sequence[int]) -> Weights:
        if not (names and rows):
            return start
        return judge.only(rows).tune([lists[row] for row in rows], start, names, tuner, _ROUNDS, seed)

    def expected(names: Sequence[str]) -> NDArray:
        folds = [
            tune(names, [row for row in range(len(lists)) if row % _FOLDS != fold]) for fold in range(_FOLDS)
        ]
        return judge.first_totals([rerank(found, folds[row % _FOLDS]) for row, found in enumerate(lists)])

    totals, names = max(
        ((expected(names), names) for names in ([], few, list(columns))),
        key=lambda each: float(judge.objective(each[0])),
    )
    return tune(names, range(len(lists))), totals
