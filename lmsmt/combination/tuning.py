"""The trust in each system, the weights of a method, and the choice among methods."""

from collections.abc import Sequence

import numpy as np

from lmsmt.combination.candidates import PER_SYSTEM
from lmsmt.corpus.bitext import Tokens
from lmsmt.rescoring.fitting import Judge, dense_columns
from lmsmt.rescoring.ranking import rerank
from lmsmt.rescoring.scoring import Lists
from lmsmt.tuning.tuner import Tuner

Weights = dict[str, list[float]]

_TRUST_SCALE = 0.08  # A system that is behind the best by this share of its BLEU is trusted e times less.
_FOLDS, _ROUNDS = 3, 1


def trust_by_bleu(scores: Sequence[float]) -> list[float]:
    odds = np.exp((np.array(scores) - max(scores)) / (_TRUST_SCALE * max(*scores, 1.0)))
    return (odds / odds.sum()).tolist()


def tuned_weights(
    lists: Lists, references: Sequence[Sequence[Tokens]], start: Weights, tuner: Tuner, seed: int
) -> tuple[Weights, float]:
    """The weights, and the BLEU to expect of them on other text.

    A few hundred sentences cannot tune many weights. So cross-validation chooses whether all features are
    tuned, only those that have no value for each system, or none.
    """
    columns, judge = dense_columns(lists), Judge(references)
    start = {name: [0.0] * width for name, width in columns.items()} | start
    few = [name for name in columns if name not in PER_SYSTEM]

    def tune(names: Sequence[str], rows: Sequence[int]) -> Weights:
        if not (names and rows):
            return start
        return Judge([references[row] for row in rows]).tune(
            [lists[row] for row in rows], start, names, tuner, _ROUNDS, seed
        )

    def expected(names: Sequence[str]) -> float:
        folds = [
            tune(names, [row for row in range(len(lists)) if row % _FOLDS != fold]) for fold in range(_FOLDS)
        ]
        return judge.first_bleu([rerank(found, folds[row % _FOLDS]) for row, found in enumerate(lists)])

    score, names = max(
        ((expected(names), names) for names in ([], few, list(columns))), key=lambda each: each[0]
    )
    return tune(names, range(len(lists))), score
