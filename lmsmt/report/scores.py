"""The table of scores. The first run is the baseline."""

from collections.abc import Iterable, Sequence
from typing import Any

from lmsmt.metrics.corpus import FURTHER_METRICS, MAIN_METRICS, METRICS, compare, reported_tokenization
from lmsmt.report.runs import Run


class ScoreTable:
    """`numbers` has a column for each figure, and `cells` words the same for people."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self._rows = [(run, _against(run, runs[0])) for run in runs if run.scores]
        self._is_paired = len(self._rows) > 1

    @property
    def numbers(self) -> tuple[list[str], list[list[Any]]]:
        rows = [
            [
                run.name,
                *_with_margins(run, MAIN_METRICS),
                *(round(test[key], 4) if test else None for key in ("gain", "low", "high", "p")),
                *_with_margins(run, FURTHER_METRICS),
            ]
            for run, test in self._rows
        ]
        main, further = (
            [f"{key}{suffix}" for key in metrics for suffix in ("", "_margin")]
            for metrics in (MAIN_METRICS, FURTHER_METRICS)
        )
        return ["system", *main, "bleu_gain", "gain_low", "gain_high", "p", *further], rows

    @property
    def signatures(self) -> dict[str, list[str]]:
        """The titles of the scores that have each signature."""
        titles: dict[str, list[str]] = {}
        for key, title in METRICS.items():
            for signature in dict.fromkeys(run.scores["signatures"][key] for run, _ in self._rows):
                titles.setdefault(signature, []).append(title)
        return titles

    @property
    def cells(self) -> tuple[list[str], list[list[str]]]:
        tested = {"BLEU gain": "{gain:+.2f}", "95% interval": "{low:+.2f} to {high:+.2f}", "p": "{p:.3f}"}
        tested = tested if self._is_paired else {}
        rows = [
            [
                run.name,
                *(_cell(run, key) for key in METRICS),
                *(form.format_map(test) if test else "" for form in tested.values()),
            ]
            for run, test in self._rows
        ]
        return ["System", *METRICS.values(), *tested], rows


def _with_margins(run: Run, metrics: Iterable[str]) -> list[float]:
    return [round(part[key], 2) for key in metrics for part in (run.scores, run.scores["margins"])]


def _cell(run: Run, key: str) -> str:
    digits = 2 if key == "nist" else 1  # Its scale is about a tenth of the others'.
    return f"{run.scores[key]:.{digits}f} ± {run.scores['margins'][key]:.{digits}f}"


def _against(run: Run, baseline: Run) -> dict[str, float] | None:
    if run is baseline:
        return None
    tokenization = reported_tokenization(baseline.scores["signature"])
    return compare([run.outputs], [baseline.outputs], baseline.references, tokenization)
