"""How often the table of scores calls a feature without any information a significant gain.

The recipe is built with and without `features.placebo`, once for each seed. Each comparison takes some of
those runs for either side, as a user with fewer seeds would have them. The comparisons share their runs and
their test set, so they are not independent.
"""

import argparse
import random
import shlex
from itertools import combinations
from pathlib import Path
from statistics import fmean, stdev

import numpy as np
from measuring import lmsmt_command, measure, print_header, print_row

from lmsmt.experiment.report.runs import Run
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.significance import LEVEL, compare_runs

SYSTEMS = ("base", "placebo")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("options", help="those of lmsmt run, as 'data=enja50k threads=1'")
    parser.add_argument("--out", type=Path, required=True, help="a directory for the systems")
    parser.add_argument("--seeds", type=int, default=6, help="how many runs each system gets, at least 6")
    parser.add_argument("--comparisons", type=int, default=20, help="the most in each row")
    arguments = parser.parse_args()
    if arguments.seeds < 6:
        parser.error("Two systems with three seeds of their own need --seeds 6 or more.")

    seeds = list(range(1, arguments.seeds + 1))
    table = f"seeds={seeds}", "variants.placebo.placebo={}", f"out={arguments.out}"
    measure(lmsmt_command("run", *shlex.split(arguments.options), *table))
    runs = {
        name: [Run.read(name, arguments.out / name / f"seed{seed}") for seed in seeds] for name in SYSTEMS
    }
    print_scores(runs)
    print()
    print_verdicts(runs, arguments.comparisons)


def print_scores(runs: dict[str, list[Run]]) -> None:
    print_header("System", "Dev", "Test", "Its deviation", "Length ratio", "Largest fall from round 2 on")
    for name, own in runs.items():
        metric = METRIC_TYPES[own[0].metric]
        scores, sign = [run.scores[metric.name] for run in own], -1 if metric.lower_is_better else 1
        fall = max(np.max(-sign * np.diff(run.curves["tuning"][1:]), initial=0) for run in own)
        print_row(
            name,
            f"{fmean(run.dev_scores[metric.name] for run in own):.2f}",
            f"{fmean(scores):.2f}",
            f"{stdev(scores):.2f}",
            f"{fmean(run.scores['length_ratio'] for run in own):.3f}",
            f"{fall:.2f}",
        )


def print_verdicts(runs: dict[str, list[Run]], most: int) -> None:
    first, draw = runs["base"][0], random.Random(0)
    metric = METRIC_TYPES[first.metric](first.reference_set)
    base, placebo = (np.stack([metric.of_text(run.outputs) for run in runs[name]]) for name in SYSTEMS)
    print_header(
        "Runs a side",
        "Seeds",
        "Comparisons",
        "Significant gains",
        "Intervals without 0",
        "Least gain that shows",
    )
    for size in (3, 1):
        groups = [list(each) for each in combinations(range(len(base)), size)]
        designs = {
            "the same": [(group, group) for group in groups],
            "others": [(one, other) for one in groups for other in groups if not set(one) & set(other)],
        }
        for design, pairs in designs.items():
            chosen = draw.sample(pairs, min(most, len(pairs)))
            tests = [compare_runs(placebo[one], base[other], metric.signed_score) for one, other in chosen]
            print_row(
                size,
                design,
                len(tests),
                sum(test["p"] < LEVEL for test in tests),
                sum(not test["low"] <= 0 <= test["high"] for test in tests),
                f"{np.median([test['detectable'] for test in tests]):.2f}",
            )


if __name__ == "__main__":
    main()
