"""`lmsmt run`"""

import shlex
import shutil
import sys
from typing import Any

from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.commands.report import PAGE
from lmsmt.cli.commands.run.ablation import run_ablation
from lmsmt.cli.commands.run.experiment import run_experiment
from lmsmt.cli.commands.run.options import RunConfig, annotations_of
from lmsmt.cli.printing.evaluate import format_scores
from lmsmt.corpus.annotations import DOCUMENTS, PARSES
from lmsmt.metrics.corpus import MAIN_METRICS
from lmsmt.models.parsing.trained import KIND as PARSER
from lmsmt.system.manifest import Manifest

Config = RunConfig


def main(config: RunConfig) -> dict[str, Any]:
    page, invocation = f"The report is {config.out / PAGE}", Invocation.current()
    if config.is_table:
        ablation = run_ablation(invocation)
        print(f"{ablation.tables}\n\n{page}")
        return ablation.rows
    outcome = run_experiment(invocation.settings)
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
    return outcome.results


def _annotation_options(config: RunConfig) -> list[str]:
    parses = f"parser={config.data.parser}" if config.data.parser else "parses=input.conllu"
    options = {PARSES: parses, DOCUMENTS: "documents=input.docid"}
    if (Manifest.read(config.out).parser or "").startswith(f"{PARSER}-"):  # The system has its own copy.
        del options[PARSES]
    return [option for kind, option in options.items() if kind in annotations_of(config)]
