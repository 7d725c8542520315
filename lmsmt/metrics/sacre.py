"""Having sacreBLEU compute a score that is reported under its signature."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

from lmsmt.metrics.score import Score

_SAMPLES = 1000


def measure(
    metric: Any, translations: Sequence[str], references: Sequence[Sequence[str]], with_margin: bool
) -> Score:
    """The score by one of sacreBLEU's metrics. `references` are those of each sentence."""
    with _plain_floats(metric):
        score = metric.corpus_score(
            translations, list(zip_longest(*references)), _SAMPLES if with_margin else 1
        )
    counts = set(map(len, references))
    metric.num_refs = counts.pop() if len(counts) == 1 else -1  # Workers count them in their own copies.
    metric.n_bootstrap = metric.seed = None  # The signature is that of the score.
    # sacreBLEU tells the margin only in print, and not at all for a score of 0.
    printed = json.loads(score.format(3, signature="a:b", is_json=True))
    return Score(score.score, str(metric.get_signature()), printed.get("confidence_var", 0.0))


@contextmanager
def _plain_floats(metric: Any) -> Iterator[None]:
    """sacreBLEU scores a resample in float32, but one without a match as 0.0, and cannot average the two."""
    compute = metric._compute_score_from_stats

    def with_float(statistics: Any) -> Any:
        score = compute(statistics)
        score.score = float(score.score)
        return score

    metric._compute_score_from_stats = with_float
    try:
        yield
    finally:
        del metric._compute_score_from_stats
