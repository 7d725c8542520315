"""The scores that are reported for a translated text. `docs/reference/scores.md` defines each."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lmsmt.base.errors import require
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.reference_set import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.significance import compare_runs

MAIN_METRICS = {"bleu": "BLEU", "chrf": "chrF", "ter": "TER", "ribes": "RIBES"}
FURTHER_METRICS = {"wer": "WER", "per": "PER", "nist": "NIST"}
METRICS = MAIN_METRICS | FURTHER_METRICS
"""The titles of the metrics that are reported whatever `metric=` is."""


def reported_metrics(metric: str) -> dict[str, str]:
    """The titles of `METRICS`, and first that of the chosen `metric`."""
    return {metric: METRIC_TYPES[metric].title if metric in METRIC_TYPES else metric} | METRICS


def reported_tokenization(signature: str) -> str:
    """The tokeniser that `evaluate` gave this signature for."""
    return dict(field.split(":") for field in signature.split("|"))["tok"]


def evaluate(
    hypotheses: Sequence[str],
    references: Sequence[Sequence[str]],
    tokenize: str,
    margins: bool = False,
    metric: str = "bleu",
    sources: Sequence[str] | None = None,
) -> dict[str, Any]:
    """Score a text: `METRICS`, the chosen `metric`, `length_ratio`, `signatures`, and BLEU's `signature`.

    `references` holds one list of lines for each reference, in which a blank line is no reference.
    `margins` adds half the width of each 95% interval, by the bootstrap.
    """
    require(len(hypotheses) > 0, "There are no sentences to evaluate.")
    text = ReferenceSet.of_files(references, tokenize, sources)
    metrics = {name: METRIC_TYPES.find(name)(text) for name in [*METRICS, metric]}
    scores = {name: each.measure(hypotheses, margins) for name, each in metrics.items()}
    results: dict[str, Any] = {name: each.value for name, each in scores.items()}
    results["length_ratio"] = length_ratio(text, hypotheses)
    results["signature"] = scores["bleu"].signature
    results["signatures"] = {name: each.signature for name, each in scores.items()}
    if margins:
        results["margins"] = {name: each.margin for name, each in scores.items()}
    return results


def length_ratio(text: ReferenceSet, hypotheses: Sequence[str]) -> float:
    """The tokens of the translations for each token of their nearest references, as BLEU counts them."""
    lengths = np.array([len(text.split(line)) for line in hypotheses])
    found, wanted = text.lengths(np.arange(len(text)), lengths).sum(0)
    return float(found / max(wanted, 1))


def compare(
    runs: Sequence[Sequence[str]], baseline_runs: Sequence[Sequence[str]], metric: Metric
) -> dict[str, float]:
    """The gain of a system over a baseline and its significance, from the lines of each of their runs.

    The keys are those of `compare_runs`.
    """
    system, baseline = (np.stack(list(map(metric.of_text, each))) for each in (runs, baseline_runs))
    return compare_runs(system, baseline, metric.signed_score)
