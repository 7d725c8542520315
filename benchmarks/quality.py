"""Test scores of whole runs, over several tuning seeds.

Each variant is a string of options for `lmsmt run`, and is compared with the first by paired bootstrap.
Runs share a cache, so the stage times are those of whichever run built each stage.
"""

import argparse
import json
import shlex
from pathlib import Path
from statistics import fmean

from measuring import lmsmt_command, measure, print_header, print_row

from lmsmt.io.settings import build
from lmsmt.io.text import read_lines
from lmsmt.metrics.corpus import compare, reported_tokenization
from lmsmt.stages.data import DataConfig

MEANS = [("dev", "bleu"), ("test", "bleu"), ("test", "chrf"), ("test", "ter"), ("test", "ribes")]
TUNING_STAGES = ("tuning", "rescoring", "precedents")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("variants", nargs="+", help="as 'recipe=flat'; '' is the baseline")
    parser.add_argument("--common", default="", help="options for all variants, as 'data=enja50k'")
    parser.add_argument("--out", type=Path, required=True, help="a directory for the systems and their cache")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()

    titles = "Options", "Dev BLEU", "Test BLEU", "Each seed", "Gain", "p", "chrF", "TER", "RIBES"
    print_header(*titles, "Tuning (s)", "All stages (s)", "Peak (MB)")
    baseline = None
    for number, variant in enumerate(arguments.variants):
        results, outputs, peak = [], [], 0.0
        for seed in arguments.seeds:
            system = arguments.out / f"variant{number}-seed{seed}"
            options = *shlex.split(f"{arguments.common} {variant}"), f"seed={seed}"
            usage = measure(
                lmsmt_command("run", *options, f"out={system}", f"cache={arguments.out / 'cache'}")
            )
            peak = max(peak, usage.peak_megabytes)
            results.append(json.loads((system / "results.json").read_text(encoding="utf-8")))
            outputs.append(read_lines(system / "test.out"))
        baseline = baseline or outputs
        means = [f"{fmean(each[split][metric] for each in results):.2f}" for split, metric in MEANS]
        seconds = results[0]["seconds"]
        print_row(
            f"`{variant}`",
            *means[:2],
            ", ".join(f"{each['test']['bleu']:.1f}" for each in results),
            *gain_over(baseline, outputs, results[0]),
            *means[2:],
            f"{sum(seconds.get(stage, 0) for stage in TUNING_STAGES):.0f}",
            f"{sum(seconds.values()):.0f}",
            f"{peak:.0f}",
        )


def gain_over(baseline: list[list[str]], outputs: list[list[str]], results: dict) -> tuple[str, str]:
    """The gain in mean BLEU and its p, under the tokeniser that the run reported with."""
    config = results["config"]
    references = build(DataConfig, config["data"]).read(config["encoding"])["test"].references
    tokenize = reported_tokenization(results["test"]["signature"])
    found = compare(outputs, baseline, references, tokenize)
    return f"{found['gain']:+.2f}", f"{found['p']:.3f}"


if __name__ == "__main__":
    main()
