"""Printing what was built: systems, features, parsers, weights and reports, and how to use them."""

import json
import shlex
import shutil
import sys
from collections.abc import Iterable
from typing import Any

from lmsmt.cli.commands.report import PAGE, Comparison
from lmsmt.cli.commands.run.options import RunConfig, annotations_of
from lmsmt.cli.printing.scores import format_scores
from lmsmt.corpus.annotations import DOCUMENTS, PARSES
from lmsmt.metrics.corpus import MAIN_METRICS
from lmsmt.models.parsing.trained import KIND as PARSER
from lmsmt.search.forest.nbest_file import format_features
from lmsmt.system.manifest import Manifest


def run(config: RunConfig, outcome: Any) -> None:
    """Print the table of several systems, or the samples and scores of one and how to translate with it."""
    page = f"The report is {config.out / PAGE}"
    if config.is_table:
        print(f"{outcome.tables}\n\n{page}")
        return
    for source, translation, reference in outcome.samples:
        print(f"\nsource       {source}\ntranslation  {translation}\nreference    {reference}")
    print()
    titles = {config.metric: config.metric_type.title} | MAIN_METRICS
    for split in ("dev", "test"):
        if scores := outcome.results.get(split):
            print(f"{split:5}{format_scores(scores, titles)}  length ratio {scores['length_ratio']:.3f}")
    program = ["lmsmt"] if shutil.which("lmsmt") else [sys.executable, "-m", "lmsmt"]
    plugins = [f"plugins=[{','.join(config.plugins)}]"] if config.plugins else []
    command = shlex.join(
        [*program, "translate", f"system={config.out}", *plugins, *_annotation_options(config)]
    )
    print(f"\n{page}\nTo translate your own text, one sentence on each line:\n  {command} < input.txt")


def train(config: Any, results: dict[str, Any] | None) -> None:
    """Print where a trained feature is, and what to do with it next."""
    if config.system:
        print(f"{config.system} now has the feature {config.feature}. Set its weight with lmsmt tune.")
    else:
        print(f"The report is {config.out / PAGE}\nTo score text in Python:")
        print(f"  lmsmt.Model.load({json.dumps(str(config.out), ensure_ascii=False)})(sources, translations)")


def train_parser(config: Any, results: dict[str, Any]) -> None:
    """Print a parser's scores, and how to parse with it."""
    for name, scores in results.items():
        print(f"{name:5}{format_scores(scores)}")
    print(
        f"To parse raw text, one sentence on each line:\n  lmsmt annotate parser={config.out} raw=true < "
        "input.txt"
    )


def tune(config: Any, weights: dict[str, list[float]]) -> None:
    """Print the tuned weights, a feature on each line."""
    for name, values in weights.items():
        print(format_features({name: values}, digits=4))


def report(config: Any, comparison: Comparison) -> None:
    """Print the table of a report, and where its page is."""
    print(f"{comparison.markdown}\n\nThe report is {config.output}")


def lines(config: Any, items: Iterable[object]) -> None:
    """Print the files of an export, or the verdicts of an import, one on each line."""
    print(*items, sep="\n")


def _annotation_options(config: RunConfig) -> list[str]:
    parses = f"parser={config.data.parser}" if config.data.parser else "parses=input.conllu"
    options = {PARSES: parses, DOCUMENTS: "documents=input.docid"}
    if (Manifest.read(config.out).parser or "").startswith(f"{PARSER}-"):  # The system has its own copy.
        del options[PARSES]
    return [option for kind, option in options.items() if kind in annotations_of(config)]
