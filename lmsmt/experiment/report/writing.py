"""The files of a report."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined

from lmsmt import __version__
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.tables import csv_table, latex_table, markdown_table
from lmsmt.experiment.report.browser import browser_data
from lmsmt.experiment.report.charts import curve_charts
from lmsmt.experiment.report.runs import Run
from lmsmt.experiment.report.scores import ScoreTable


def write_report(page: Path, runs: Sequence[Run], scores: ScoreTable) -> None:
    """Write the page and the tables beside it. The runs share their text."""
    templates = Environment(
        loader=PackageLoader("lmsmt.experiment.report", "page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    built = [run for run in runs if run.weights]
    contents = {
        page: templates.get_template("page.html").render(
            version=__version__,
            runs=runs,
            built=built,
            scores=scores.cells,
            notes=scores.notes,
            warnings=scores.warnings,
            differences=scores.differences,
            signatures=scores.signatures,
            features=dict.fromkeys(name for run in built for name in run.weights),
            stages=dict.fromkeys(name for run in built for name in run.seconds),
            charts=curve_charts(built),
            data=browser_data(runs, scores.metric) if runs[0].sentences else None,
        ),
        page.with_suffix(".scores.md"): markdown_table(*scores.cells),
        page.with_suffix(".scores.tex"): latex_table(*scores.cells),
        page.with_suffix(".scores.csv"): csv_table(*scores.numbers),
        page.with_suffix(".sentences.csv"): csv_table(
            ["line", "source", "reference", *(run.name for run in runs)], _sentence_rows(runs)
        ),
    }
    for path, content in contents.items():
        write_lines(path, [content])


def _sentence_rows(runs: Sequence[Run]) -> Iterator[list[object]]:
    for number, lines in enumerate(zip(*(run.sentences for run in runs), strict=True), 1):
        yield [number, lines[0].source, lines[0].references[0], *(line.text for line in lines)]
