"""The one table of scores, for the console, the page and papers. The first system is the baseline."""

from collections.abc import Iterable, Sequence
from typing import Any

from lmsmt.base.io.tables import markdown_table
from lmsmt.experiment.report import remarks
from lmsmt.experiment.report.differences import differing_options, follows_seed
from lmsmt.experiment.report.seeds import Seeds
from lmsmt.metrics.corpus import FURTHER_METRICS, MAIN_METRICS, compare, reported_metrics
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.significance import holm

_ON_A_SCALE_OF_100 = {*MAIN_METRICS, "chrf++", "wer", "per"}


class ScoreTable:
    """The scores of some systems, with the significance of each one's gain over the first.

    `numbers` has a column for each figure, and `cells` words the same for people.
    The systems are compared by the `metric` of that name.
    """

    def __init__(self, systems: Sequence[Seeds], metric: str) -> None:
        self.systems, self.metric, self.titles = list(systems), metric, reported_metrics(metric)
        tests = []
        if len(systems) > 1:
            scorer = METRIC_TYPES.find(metric)(systems[0].runs[0].reference_set)
            tests = [compare(each.outputs, systems[0].outputs, scorer) for each in systems[1:]]
        for test, corrected in zip(tests, holm([test["p"] for test in tests]), strict=True):
            test["corrected_p"] = corrected
        self.tests = [{}, *tests][: len(systems)]  # One for each system. The baseline's is empty.

    @property
    def numbers(self) -> tuple[list[str], list[list[Any]]]:
        """The column titles and a row of figures for each system, for the CSV file."""
        further = [key for key in FURTHER_METRICS | self.titles if key not in MAIN_METRICS]
        rows = [
            [
                system.name,
                *_with_margins(system, MAIN_METRICS),
                *(_rounded(test.get(key)) for key in ("gain", "low", "high", "p")),
                *_with_margins(system, further),
                len(system.runs),
                *map(_rounded, (system.spread(self.metric), test.get("corrected_p"), test.get("detectable"))),
                *map(_rounded, self._figures(system)),
            ]
            for system, test in zip(self.systems, self.tests, strict=True)
        ]
        titles = [
            "system",
            *_margin_titles(MAIN_METRICS),
            *(f"{self.metric}_gain", "gain_low", "gain_high", "p"),
            *_margin_titles(further),
            *("seeds", f"{self.metric}_spread", "corrected_p", "detectable_gain"),
            *(f"dev_{self.metric}", "length_ratio", "copied_share"),
        ]
        return titles, rows

    @property
    def signatures(self) -> dict[str, list[str]]:
        """The titles of the scores that have each signature."""
        titles: dict[str, list[str]] = {}
        for key, title in self.titles.items():
            for signature in dict.fromkeys(each.runs[0].scores["signatures"][key] for each in self.systems):
                titles.setdefault(signature, []).append(title)
        return titles

    @property
    def cells(self) -> tuple[list[str], list[list[str]]]:
        """The column titles and a row of text for each system. A column that would be empty is left out."""
        rows = list(map(self._cells_of, self.systems, self.tests))
        titles = [title for title in rows[0] if any(row[title] for row in rows)] if rows else ["System"]
        return titles, [[row[title] for title in titles] for row in rows]

    @property
    def differences(self) -> tuple[list[str], list[list[str]]]:
        """The options in which lmsmt's own systems differ, with a column for each system."""
        own = [each for each in self.systems if each.runs[0].config]
        runs = [each.runs[0] for each in own]
        rows = [
            [name, *values]
            for name, values in differing_options(runs).items()
            if name == "seed" or not follows_seed(name, values, runs)
        ]
        return ["Option", *(each.name for each in own)], rows

    @property
    def notes(self) -> list[str]:
        """Sentences that say how to read the table."""
        return list(remarks.notes(self.systems, self.tests[1:], self.titles[self.metric]))

    @property
    def warnings(self) -> list[str]:
        """Sentences on what may make the table's verdict wrong."""
        return list(remarks.warnings(self.systems, self.tests[1:]))

    @property
    def markdown(self) -> str:
        """The table, its notes and warnings, and the options that differ."""
        titles, rows = self.differences
        remarked = "\n".join([*self.notes, *(f"Warning: {each}" for each in self.warnings)])
        return "\n\n".join(
            filter(
                None, [markdown_table(*self.cells), remarked, markdown_table(titles, rows) if rows else ""]
            )
        )

    def _figures(self, system: Seeds) -> tuple[float | None, ...]:
        return (
            system.figure(self.metric, of_dev=True),
            system.figure("length_ratio"),
            system.figure("copied_share"),
        )

    def _cells_of(self, system: Seeds, test: dict[str, float]) -> dict[str, str]:
        title, (dev, length, copied) = self.titles[self.metric], self._figures(system)
        has_seeds = any(len(each.runs) > 1 for each in self.systems)
        return {
            "System": system.name,
            **{name: _score_cell(system, key) for key, name in self.titles.items()},
            f"Dev {title}": _cell(dev, ".2f"),
            "Length ratio": _cell(length, ".3f"),
            "Copied": _cell(copied, ".1%"),
            "Seeds": str(len(system.runs)) if has_seeds else "",
            "Spread": _cell(system.spread(self.metric), ".2f"),
            f"{title} gain": _cell(test.get("gain"), "+.2f"),
            "95% interval": "{low:+.2f} to {high:+.2f}".format_map(test) if test else "",
            "p": _cell(test.get("p"), ".3f"),
            "Corrected p": _cell(test.get("corrected_p"), ".3f") if len(self.systems) > 2 else "",
        }


def _with_margins(system: Seeds, metrics: Iterable[str]) -> list[float]:
    return [round(value, 2) for key in metrics for value in system.mean(key)]


def _margin_titles(metrics: Iterable[str]) -> list[str]:
    return [f"{key}{suffix}" for key in metrics for suffix in ("", "_margin")]


def _rounded(value: float | None) -> float | None:
    return None if value is None else round(value, 4)


def _cell(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _score_cell(system: Seeds, key: str) -> str:
    digits = 1 if key in _ON_A_SCALE_OF_100 else 2
    return " ± ".join(f"{value:.{digits}f}" for value in system.mean(key))
