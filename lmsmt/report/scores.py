"""The one table of scores, for the console, the page and papers. The first system is the baseline."""

from collections.abc import Iterable, Sequence
from statistics import median
from typing import Any

from lmsmt.io.tables import markdown_table
from lmsmt.metrics.corpus import FURTHER_METRICS, MAIN_METRICS, METRICS, compare, reported_tokenization
from lmsmt.metrics.significance import holm
from lmsmt.report.runs import Run
from lmsmt.report.seeds import Seeds, by_system


class ScoreTable:
    """`numbers` has a column for each figure, and `cells` words the same for people."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.systems = by_system([run for run in runs if run.scores])
        tests = [_against(each, self.systems[0]) for each in self.systems[1:]]
        for test, corrected in zip(tests, holm([test["p"] for test in tests]), strict=True):
            test["corrected_p"] = corrected
        self.tests = [{}, *tests][: len(self.systems)]  # One for each system. The baseline's is empty.

    @property
    def numbers(self) -> tuple[list[str], list[list[Any]]]:
        rows = [
            [
                system.name,
                *_with_margins(system, MAIN_METRICS),
                *(_rounded(test.get(key)) for key in ("gain", "low", "high", "p")),
                *_with_margins(system, FURTHER_METRICS),
                len(system.runs),
                *map(_rounded, (system.spread, test.get("corrected_p"), test.get("detectable"))),
            ]
            for system, test in zip(self.systems, self.tests, strict=True)
        ]
        main, further = (
            [f"{key}{suffix}" for key in metrics for suffix in ("", "_margin")]
            for metrics in (MAIN_METRICS, FURTHER_METRICS)
        )
        last = ["seeds", "bleu_spread", "corrected_p", "detectable_gain"]
        return ["system", *main, "bleu_gain", "gain_low", "gain_high", "p", *further, *last], rows

    @property
    def signatures(self) -> dict[str, list[str]]:
        """The titles of the scores that have each signature."""
        titles: dict[str, list[str]] = {}
        for key, title in METRICS.items():
            for signature in dict.fromkeys(each.runs[0].scores["signatures"][key] for each in self.systems):
                titles.setdefault(signature, []).append(title)
        return titles

    @property
    def cells(self) -> tuple[list[str], list[list[str]]]:
        tested = {"BLEU gain": "{gain:+.2f}", "95% interval": "{low:+.2f} to {high:+.2f}", "p": "{p:.3f}"}
        tested = tested if len(self.systems) > 1 else {}
        tested |= {"Corrected p": "{corrected_p:.3f}"} if len(self.systems) > 2 else {}
        seeded = ["Seeds", "Spread"] if self._has_seeds else []
        rows = [
            [
                system.name,
                *(_cell(system, key) for key in METRICS),
                *[str(len(system.runs)), "" if system.spread is None else f"{system.spread:.2f}"][
                    : len(seeded)
                ],
                *(form.format_map(test) if test else "" for form in tested.values()),
            ]
            for system, test in zip(self.systems, self.tests, strict=True)
        ]
        return ["System", *METRICS.values(), *seeded, *tested], rows

    @property
    def notes(self) -> list[str]:
        """Sentences that say how to read the table."""
        notes = []
        if self._has_seeds:
            notes.append(
                "Scores are means over the seeds, and the spread is the highest BLEU less the lowest."
            )
        if tests := self.tests[1:]:
            base = self.systems[0]
            notes.append(
                f"Gains are over {base.name}, and p is the share of bootstrap samples without a gain."
            )
            if len(tests) > 1:
                notes.append(f"The corrected p allows for all {len(tests)} comparisons, by Holm's method.")
            if smallest := [test["detectable"] for test in tests if test["detectable"]]:
                count = len(base.runs[0].sentences)
                notes.append(
                    f"These {count} sentences can show a gain of about {median(smallest):.2f} BLEU or more."
                )
        return notes

    @property
    def warning(self) -> str | None:
        """What makes the comparison unfair, if anything."""
        tuners = dict.fromkeys(each.tuner for each in self.systems if each.tuner)
        if len(tuners) < 2:
            return None
        return (
            f"The systems have different tuners ({', '.join(tuners)}), so part of a gain may be the tuner's."
        )

    @property
    def markdown(self) -> str:
        """The table, and then its notes."""
        return "\n\n".join(filter(None, [markdown_table(*self.cells), "\n".join(self.notes)]))

    @property
    def _has_seeds(self) -> bool:
        return any(len(each.runs) > 1 for each in self.systems)


def _with_margins(system: Seeds, metrics: Iterable[str]) -> list[float]:
    return [round(value, 2) for key in metrics for value in system.mean(key)]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def _cell(system: Seeds, key: str) -> str:
    digits = 2 if key == "nist" else 1  # Its scale is about a tenth of the others'.
    return " ± ".join(f"{value:.{digits}f}" for value in system.mean(key))


def _against(system: Seeds, baseline: Seeds) -> dict[str, float]:
    first = baseline.runs[0]
    tokenization = reported_tokenization(first.scores["signature"])
    return compare(system.outputs, baseline.outputs, first.references, tokenization)
