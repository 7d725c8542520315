"""`lmsmt run`"""

import shlex
import shutil
import sys

from lmsmt.cli.evaluate import format_scores
from lmsmt.pipeline.experiment import RunConfig, run_experiment

Config = RunConfig


def main(config: RunConfig) -> None:
    outcome = run_experiment(config)
    for source, translation, reference in outcome.samples:
        print(f"\nsource       {source}\ntranslation  {translation}\nreference    {reference}")
    print()
    for split in ("dev", "test"):
        if split in outcome.results:
            print(f"{split:5}{format_scores(outcome.results[split])}")
    program = ["lmsmt"] if shutil.which("lmsmt") else [sys.executable, "-m", "lmsmt"]
    plugins = [f"plugins=[{','.join(config.plugins)}]"] if config.plugins else []
    command = shlex.join([*program, "translate", f"system={config.out}", *plugins])
    print(f"\nTo translate your own text, one sentence on each line:\n  {command} < input.txt")
