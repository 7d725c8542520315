"""Kill a run at random moments, resume it each time, and compare it with an undisturbed run."""

import argparse
import json
import random
import shlex
import subprocess
import sys
from pathlib import Path

from measuring import lmsmt_command, measure, print_header, print_row


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("options", nargs="+", help="for lmsmt run, as data=enja50k")
    parser.add_argument("--out", type=Path, required=True, help="a new directory for both systems")
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True)
    calm, killed = arguments.out / "undisturbed", arguments.out / "killed"
    seconds = measure(lmsmt_command("run", *arguments.options, f"out={calm}")).wall_seconds
    command = lmsmt_command("run", *arguments.options, f"out={killed}")

    # An attempt lives up to a fifth of the whole, so that some outlast the longest step that cannot resume.
    draw, hit = random.Random(arguments.seed), []
    while len(hit) < arguments.kills:
        try:
            life = draw.uniform(0, seconds / 5)
            subprocess.run(shlex.split(command), capture_output=True, timeout=life, check=True)
            sys.exit(f"The run finished after {len(hit)} kills. Try another --seed.")
        except subprocess.TimeoutExpired:
            unfinished = [path.name.rsplit("-", 1)[0] for path in killed.glob("stages/*.partial")]
            hit.append(unfinished[0] if unfinished else "no stage")
    measure(command)

    print_header("Unfinished at the kill", "Times")
    for stage in dict.fromkeys(hit):
        print_row(stage, hit.count(stage))
    if outcome(killed) != outcome(calm):
        sys.exit("The two runs differ.")
    print("The translations and the weights are the same.")


def outcome(system: Path) -> list[object]:
    weights = json.loads((system / "results.json").read_text(encoding="utf-8"))["rescoring_weights"]
    return [weights, *((system / f"{split}.out").read_bytes() for split in ("dev", "test"))]


if __name__ == "__main__":
    main()
