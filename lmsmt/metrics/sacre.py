"""Having sacreBLEU compute a score that is reported under its signature."""

import json
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from lmsmt.metrics.score import Score

_SAMPLES = 1000


def measure(
    metric: Any, translations: Sequence[str], references: Sequence[Sequence[str]], with_margin: bool
) -> Score:
    """The score by one of sacreBLEU's metrics. `references` are those of each sentence."""
    score = metric.corpus_score(translations, list(zip_longest(*references)), _SAMPLES if with_margin else 1)
    counts = set(map(len, references))
    metric.num_refs = counts.pop() if len(counts) == 1 else -1  # Workers count them in their own copies.
    metric.n_bootstrap = metric.seed = None  # The signature is that of the score.
    # sacreBLEU tells the margin only in print, and not at all for a score of 0.
    printed = json.loads(score.format(3, signature="a:b", is_json=True))
    return Score(score.score, str(metric.get_signature()), printed.get("confidence_var", 0.0))
