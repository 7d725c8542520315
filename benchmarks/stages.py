"""The time and peak memory of each stage of a run, on part of a corpus and on all of it. It needs Linux."""

import argparse
import json
import re
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Thread

import psutil
from measuring import print_header, print_row

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.text import find_file, read_lines

_SECONDS_BETWEEN_SAMPLES = 0.1
_SAMPLES_BETWEEN_CENSUSES = 20  # Finding the workers, and which pages they share, is slow.


@dataclass
class Cost:
    """Memory is in bytes. `own` leaves out mapped files, whose pages the system takes back when it must."""

    seconds: float = 0.0
    cpu_seconds: float = 0.0
    resident: int = 0
    own: int = 0


class Watch:
    """Runs lmsmt, and books what it and its workers take on the stage that its log last named."""

    def __init__(self, options: list[str], verb: str = "run") -> None:
        self.costs: dict[str, Cost] = defaultdict(Cost)
        self._stage = "reading"
        command = [sys.executable, "-m", "lmsmt", verb, *options]
        self._process = psutil.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)
        Thread(target=self._follow_log, daemon=True).start()
        samples, last = 0, (time.perf_counter(), 0.0)
        while self._process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_SAMPLES)
            now, cost = (time.perf_counter(), sum(self._process.cpu_times()[:4])), self.costs[self._stage]
            cost.seconds += now[0] - last[0]
            cost.cpu_seconds += now[1] - last[1]
            self._sample(cost, census=samples % _SAMPLES_BETWEEN_CENSUSES == 0)
            samples, last = samples + 1, now
        if self._process.wait():
            sys.exit("The run failed.")

    def _follow_log(self) -> None:
        for line in self._process.stderr:
            print(line, end="", file=sys.stderr)
            if match := re.match(r"(\S+): building", line):
                self._stage = match[1]

    def _sample(self, cost: Cost, census: bool) -> None:
        with suppress(psutil.Error):
            memory = self._process.memory_info()
            resident, own = memory.rss, memory.rss - memory.shared
            if census and (workers := self._process.children()):
                resident, own = map(sum, zip(*map(_shares, [self._process, *workers]), strict=True))
            cost.resident, cost.own = max(cost.resident, resident), max(cost.own, own)


def _shares(process: psutil.Process) -> tuple[int, int]:
    """Its resident and its own bytes, with each shared page divided among those who have it."""
    with suppress(OSError, KeyError):
        text = Path(f"/proc/{process.pid}/smaps_rollup").read_text(encoding="ascii")
        sizes = {name: 1024 * int(size) for name, size in re.findall(r"(\w+): +(\d+) kB", text)}
        return sizes["Pss"], sizes["Pss_Anon"]
    return 0, 0


def run(arguments: argparse.Namespace, every: int) -> dict[str, Cost]:
    """Build a system from each `every`-th training pair."""
    out, train = arguments.out / f"every-{every}", arguments.corpus / "train"
    if out.exists():
        sys.exit(f"{out} exists, and its stages would not be built again. Delete it.")
    if every > 1:
        for language in (arguments.source, arguments.target):
            write_lines(out / f"train.{language}", read_lines(find_file(f"{train}.{language}"))[::every])
        train = out / "train"
    data = {"train": train, "dev": arguments.corpus / "dev", "test": arguments.corpus / "test"}
    data |= {"source": arguments.source, "target": arguments.target}
    costs = Watch(
        [f"out={out}", *(f"data.{key}={each}" for key, each in data.items()), *arguments.options]
    ).costs
    results = json.loads((out / "results.json").read_text(encoding="utf-8"))
    print(
        f"1 pair in {every}: dev BLEU {results['dev']['bleu']:.1f}, test BLEU {results['test']['bleu']:.1f}"
    )
    columns = zip(*(vars(cost).values() for cost in costs.values()), strict=True)
    return {
        **costs,
        "all": Cost(*(join(each) for join, each in zip((sum, sum, max, max), columns, strict=True))),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="a folder of train, dev and test files")
    parser.add_argument("source")
    parser.add_argument("target")
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--every", type=int, nargs="+", default=[10, 1], help="use one pair in so many")
    parser.add_argument("--options", nargs="+", default=[], help="for lmsmt run")
    arguments = parser.parse_args()
    runs = [run(arguments, every) for every in arguments.every]
    print_header("Stage", "Seconds", "CPU seconds", "Peak (MB)", "Without mapped files")
    for stage in runs[-1]:
        figures = zip(*(vars(costs.get(stage, Cost())).values() for costs in runs), strict=True)
        print_row(
            stage, *(_growth(each, unit) for each, unit in zip(figures, (1, 1, 2**20, 2**20), strict=True))
        )


def _growth(figures: tuple[float, ...], unit: int) -> str:
    text = " → ".join(f"{each / unit:,.{each < 10:d}f}" for each in figures)
    return f"{text} (×{figures[-1] / figures[0]:.1f})" if len(figures) > 1 and figures[0] else text


if __name__ == "__main__":
    main()
