"""`lmsmt report`: finding runs, and checking that they can be compared."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.text import read_lines, require_same_length
from lmsmt.base.progress import log
from lmsmt.experiment.report.runs import RESULTS, Run, Sentence
from lmsmt.experiment.report.scores import ScoreTable
from lmsmt.experiment.report.seeds import Seeds, by_system
from lmsmt.experiment.report.writing import write_report
from lmsmt.metrics.corpus import evaluate, reported_tokenization
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.system.runtime import RuntimeConfig

PAGE = "report.html"


@dataclass(frozen=True, kw_only=True)
class ReportConfig(RuntimeConfig):
    """Write one HTML page that shows a run or compares several, and its tables beside it."""

    runs: list[Path]
    """Directories of lmsmt run, as [A,B], or directories that hold some. The first run is the baseline."""
    translations: dict[str, Path] = field(default_factory=dict)
    """translations.NAME=FILE adds another system's translation of the same text."""
    metric: str | None = None
    """What the systems are compared by. Unset, it is the one that the first run was tuned for."""
    output: Path = Path(PAGE)
    """The page."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(bool(self.runs), "runs= is empty. Name the directory of a run.")
        require(self.output.suffix.lower() in (".html", ".htm"), "output= must end in .html.")


def report(
    page: Path,
    directories: Sequence[Path],
    translations: Mapping[str, Path] | None = None,
    encoding: str | None = None,
    metric: str | None = None,
    sizes: Sequence[int] | None = None,
) -> ScoreTable:
    """Write the report, and return its table of scores. Unless a `metric` is named, it has the first run's.

    `sizes` says how many consecutive runs are the seeds of each system. Otherwise their options tell.
    """
    found = list(dict.fromkeys(run for directory in directories for run in _runs_in(directory)))
    # A run such as base/seed1 is named after both folders.
    parent = os.path.commonpath([run.parents[bool(re.fullmatch(r"seed\d+", run.name))] for run in found])
    runs = [Run.read(run.relative_to(parent).as_posix(), run) for run in found]
    is_stored, metric = not metric, metric or runs[0].metric
    if is_stored and metric.partition(":")[0] in METRIC_TYPES:
        METRIC_TYPES.find(metric).fetch_model(is_stored=True)
    runs = [_with_all_scores(run, metric) for run in runs]
    for name, path in (translations or {}).items():
        require(all(name != run.name for run in runs), f"A run is called {name}. Name {path} otherwise.")
        runs.append(_foreign_run(name, path, runs[0], encoding, metric))
    for run in runs[1:]:
        require(
            _task(run) == _task(runs[0]),
            f"{runs[0].name} and {run.name} were scored on different text, or with different tokenisers. "
            "Give each a report of its own.",
        )
    scored = [run for run in runs if run.scores]
    if sizes:
        systems = [Seeds(scored[start:end]) for start, end in pairwise(accumulate(sizes, initial=0))]
    else:
        systems = by_system(scored)
    table = ScoreTable(systems, metric)
    write_report(page, runs, table)
    return table


def _runs_in(directory: Path) -> list[Path]:
    """A run itself, or else those below it, with any that are called `base` first."""
    paths = [directory / RESULTS] if (directory / RESULTS).exists() else list(directory.rglob(RESULTS))
    require(bool(paths), f"{directory} holds no finished run: there is no {RESULTS}. Check the path.")
    paths.sort(key=lambda path: ("base" not in path.relative_to(directory).parts, path))
    return [Path(os.path.normpath(path.parent.absolute())) for path in paths]


def _with_all_scores(run: Run, metric: str) -> Run:
    """Score a run's translations again if it lacks `metric` or the length ratio.

    Results without `signatures` also have a TER that is not comparable with others'.
    """
    if not run.scores or {"signatures", "length_ratio", metric} <= run.scores.keys():
        return run
    log.info("%s lacks some scores, so its translations are scored again.", run.name)
    copied = run.scores.get("unknown_words", 0) / max(sum(len(each.tokens) for each in run.sentences), 1)
    return replace(run, scores={"copied_share": copied} | run.scores | _scores(run.outputs, run, metric))


def _scores(lines: Sequence[str], run: Run, metric: str) -> dict[str, Any]:
    """The scores of `lines`, which translate the text of `run`."""
    text = run.reference_set
    return evaluate(lines, run.references, text.tokenize, margins=True, metric=metric, sources=text.sources)


def _task(run: Run) -> object:
    tokenization = run.scores and reported_tokenization(run.scores["signature"])
    return [(each.source, each.references) for each in run.sentences], tokenization


def _foreign_run(name: str, path: Path, first: Run, encoding: str | None, metric: str) -> Run:
    lines = read_lines(path, encoding)
    require_same_length(path, lines, f"the translation of {first.name}", first.sentences)
    require(bool(lines), f"{first.name} had no development or test set. Drop translations.{name}=.")
    scores = _scores(lines, first, metric)
    sentences = zip(first.sentences, lines, strict=True)
    return Run(name, scores, [Sentence(each.source, each.references, line) for each, line in sentences])


@dataclass(frozen=True)
class Comparison:
    """The table of a report, as text and as the numbers of each row."""

    markdown: str
    results: dict[str, dict[str, Any]]


def compare(config: ReportConfig) -> Comparison:
    """Write the report that `config` asks for."""
    table = report(config.output, config.runs, config.translations, config.encoding, config.metric)
    titles, rows = table.numbers
    return Comparison(table.markdown, {row[0]: dict(zip(titles[1:], row[1:], strict=True)) for row in rows})
