"""Test scores of whole runs, over several tuning seeds.

Each variant is a string of options for `lmsmt run`. The first run starts from an empty cache, so its time
and memory are those of a whole run; later runs reuse what they can.
"""

import argparse
import json
import shlex
from pathlib import Path
from statistics import fmean

from measuring import lmsmt_command, measure, print_header, print_row


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("variants", nargs="+", help="as 'data=enja50k recipe=flat'")
    parser.add_argument(
        "--out", type=Path, required=True, help="a new directory for the systems and their cache"
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    arguments = parser.parse_args()

    print_header(
        "Options", "Dev BLEU", "Test BLEU", "Each seed", "chrF", "TER", "RIBES", "First run (s)", "Peak (MB)"
    )
    for number, variant in enumerate(arguments.variants):
        results, usages = [], []
        for seed in arguments.seeds:
            system = arguments.out / f"variant{number}-seed{seed}"
            places = f"out={system}", f"cache={arguments.out / 'cache'}"
            usages.append(measure(lmsmt_command("run", *shlex.split(variant), f"seed={seed}", *places)))
            results.append(json.loads((system / "results.json").read_text(encoding="utf-8")))
        scores = [("dev", "bleu"), ("test", "bleu"), ("test", "chrf"), ("test", "ter"), ("test", "ribes")]
        means = [f"{fmean(each[split][metric] for each in results):.2f}" for split, metric in scores]
        seeds = ", ".join(f"{each['test']['bleu']:.1f}" for each in results)
        peak = max(usage.peak_megabytes for usage in usages)
        print_row(
            f"`{variant}`", *means[:2], seeds, *means[2:], f"{usages[0].wall_seconds:.0f}", f"{peak:.0f}"
        )


if __name__ == "__main__":
    main()
