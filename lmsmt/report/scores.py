"""The table of scores. The first run is the baseline."""

from collections.abc import Sequence
from typing import Any

from lmsmt.metrics.corpus import METRICS, compare, reported_tokenization
from lmsmt.report.runs import Run


class ScoreTable:
    """`numbers` has a column for each figure, and `cells` words the same for people."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._rows = [(run, _against(run, runs[0])) for run in runs if run.scores]
        self._is_paired = len(self._rows) > 1

    @property
    def numbers(self) -> tuple[list[str], list[list[Any]]]:
        titles = ["system", *(f"{key}{suffix}" for key in METRICS for suffix in ("", "_margin"))]
        rows = [
            [
                run.name,
                *(round(part[key], 2) for key in METRICS for part in (run.scores, run.scores["margins"])),
                *(round(test[key], 4) if test else None for key in ("gain", "low", "high", "p")),
            ]
            for run, test in self._rows
        ]
        return [*titles, "bleu_gain", "gain_low", "gain_high", "p"], rows

    @property
    def cells(self) -> tuple[list[str], list[list[str]]]:
        tested = {"BLEU gain": "{gain:+.2f}", "95% interval": "{low:+.2f} to {high:+.2f}", "p": "{p:.3f}"}
        tested = tested if self._is_paired else {}
        rows = [
            [
                run.name,
                *(f"{run.scores[key]:.1f} ± {run.scores['margins'][key]:.1f}" for key in METRICS),
                *(form.format_map(test) if test else "" for form in tested.values()),
            ]
            for run, test in self._rows
        ]
        return ["System", *METRICS.values(), *tested], rows


def _against(run: Run, baseline: Run) -> dict[str, float] | None:
    if run is baseline:
        return None
    tokenization = reported_tokenization(baseline.scores["signature"])
    return compare([run.outputs], [baseline.outputs], baseline.references, tokenization)
