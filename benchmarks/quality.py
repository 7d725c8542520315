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

from lmsmt.cli.commands.report import PAGE, report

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

    print_header("Variant", "Options", "Dev BLEU", "Tuning (s)", "All stages (s)", "Peak (MB)")
    systems = []
    for number, variant in enumerate(arguments.variants):
        results, peak = [], 0.0
        for seed in arguments.seeds:
            systems.append(system := arguments.out / f"variant{number}" / f"seed{seed}")
            options = *shlex.split(f"{arguments.common} {variant}"), f"seed={seed}"
            usage = measure(
                lmsmt_command("run", *options, f"out={system}", f"cache={arguments.out / 'cache'}")
            )
            peak = max(peak, usage.peak_megabytes)
            results.append(json.loads((system / "results.json").read_text(encoding="utf-8")))
        seconds = results[0]["seconds"]
        print_row(
            f"variant{number}",
            f"`{variant}`",
            f"{fmean(each['dev']['bleu'] for each in results):.2f}",
            f"{sum(seconds.get(stage, 0) for stage in TUNING_STAGES):.0f}",
            f"{sum(seconds.values()):.0f}",
            f"{peak:.0f}",
        )
    print(f"\n{report(arguments.out / PAGE, systems).markdown}")


if __name__ == "__main__":
    main()
