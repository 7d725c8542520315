"""A whole visit to a GPU, offline: the main recipes against the CPU, and how fast it trains and decodes.

It reads enja50k and kyoto from $LMSMT_DATA. To rehearse without a GPU, thin the text with --every, and give
--device cpu or --stand-in. The times under the stand-in mean nothing.
"""

import argparse
import json
import logging
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import AbstractContextManager, nullcontext, redirect_stdout
from dataclasses import dataclass
from functools import partial
from io import StringIO
from pathlib import Path
from statistics import median

from measuring import print_header, print_row

import lmsmt
from lmsmt.base.io.text import read_lines

RECIPES = "full", "bayesian", "left_to_right_hiero", "hiero", "chunks", "preorder", "syntax", "baseline"
PARTS = "check", "full", "decoding", "epochs", "raw", "recipes"
_ROUNDS = 3


@dataclass(frozen=True)
class Visit:
    directory: Path
    device: str
    every: int
    has_stand_in: bool

    @property
    def data(self) -> Path:
        return Path(os.environ["LMSMT_DATA"])

    @property
    def replaying(self) -> list[str]:
        """The option that replays training steps, unless the device is a CPU."""
        return ["training.graphs=true"] * (self.device != "cpu")

    def gpu(self) -> AbstractContextManager[object]:
        if not self.has_stand_in:
            return nullcontext()
        sys.path.append(str(Path(__file__).parents[1]))
        from tests.gpu.stand_in import stand_in_gpu

        return stand_in_gpu(has_bfloat16=False)  # A CPU may take long to imitate that.

    def command(self, name: str, *options: str) -> tuple[dict, float]:
        """The results of a command on the device, and its seconds. No other process has the stand-in."""
        alone = ["threads=1"] * self.has_stand_in
        start = time.perf_counter()
        with redirect_stdout(StringIO()):
            results = lmsmt.command(name, f"device={self.device}", "quiet=true", *alone, *options)
        return results, time.perf_counter() - start

    def run(self, recipe: str, *options: str) -> tuple[dict, float]:
        """Build a recipe on enja50k. All share their stages."""
        text = ["data=enja50k", f"data.every={self.every}"]
        if self.every > 1:
            text += [f"data.hold_out.{split}={max(500 // self.every, 5)}" for split in ("dev", "test")]
        places = f"out={self.directory / recipe}", f"cache={self.directory / 'stages'}"
        return self.command("run", f"recipe={recipe}", *text, *places, *options)


def check(visit: Visit) -> None:
    lmsmt.command("check", f"device={visit.device}", "threads=1")


def full(visit: Visit) -> None:
    results, seconds = visit.run("full", *visit.replaying)
    print(f"recipe=full: {seconds:.0f} s in all, test BLEU {results['test']['bleu']:.1f}\n")
    print_header("Stage", "Seconds")
    for name, own in results["seconds"].items():
        print_row(name, f"{own:.1f}")


def decoding(visit: Visit) -> None:
    """Source words a second, from tokens to n-best entries. The text is the end of the training source."""
    lines = read_lines(visit.data / "enja50k" / "train.ja")
    print_header("Recipe", "Words", "Words/s on the device", "Words/s on one core", "Of 200, the CPU's")
    for recipe, count in (("baseline", 30_000), ("neural", 30_000), ("full", 4000)):
        visit.run(recipe, *visit.replaying, *["tuning.rounds=2"] * (recipe != "full"))
        there, here = (
            lmsmt.System.load(visit.directory / recipe, device=each, threads=1)
            for each in (visit.device, "cpu")
        )
        sentences = list(map(there.words_of, lines[-max(count // visit.every, 200) :]))
        few = sentences[: 200 if recipe == "full" else 2000]
        found, _ = _timed(
            partial(there.decode, sentences, 1)
        )  # Whatever is loaded on first use is not timed.
        here.decode(few[: 5 if recipe == "full" else 500], 1)
        seconds = median(_timed(partial(there.decode, sentences, 1))[1] for _ in range(_ROUNDS))
        expected, on_core = _timed(partial(here.decode, few, 1))
        same = sum(one[0].words == other[0].words for one, other in zip(found[:200], expected, strict=False))
        words = sum(map(len, sentences))
        print_row(
            recipe, f"{words:,}", f"{words / seconds:,.0f}", f"{sum(map(len, few)) / on_core:,.0f}", same
        )


def epochs(visit: Visit) -> None:
    """The time from one epoch's message to the next, so with its held-out loss and its checkpoint."""
    print_header("Encoder-decoder", "Seconds an epoch", "Held-out loss after three")
    for graphs in ("true", "false"):
        times = _Times()
        # A command replaces the handlers of the log, but not its filters.
        logging.getLogger("lmsmt").addFilter(times)
        training = "training.epochs=3", f"training.graphs={graphs}"
        out = visit.directory / f"graphs-{graphs}"
        text = "data=enja50k", f"data.every={visit.every}", f"cache={visit.directory / 'stages'}"
        visit.command("train", "feature=encoder_decoder", *training, *text, f"out={out}")
        logging.getLogger("lmsmt").removeFilter(times)
        (curve,) = json.loads((out / "results.json").read_text())["curves"]["training"].values()
        seconds = (times.seen[-1] - times.seen[0]) / (len(times.seen) - 1)
        print_row(f"training.graphs={graphs}", f"{seconds:.2f}", f"{curve[-1]['held_out_loss']:.2f}")


class _Times(logging.Filter):
    def __init__(self) -> None:
        super().__init__()
        self.seen: list[float] = []

    def filter(self, record: logging.LogRecord) -> bool:
        self.seen += [record.created] * record.getMessage().startswith("Epoch")
        return True


def raw(visit: Visit) -> None:
    """The whole command on long, raw sentences, with loading, by one process and with its helpers."""
    kyoto, out, source = visit.data / "kyoto", visit.directory / "kyoto", visit.directory / "kyoto.ja"
    lines = read_lines(kyoto / "train.ja.gz")
    every = visit.every * max(round(len(lines) / 20_000), 1)
    text = f"data.train={kyoto}/train", f"data.every={every}", "data.source=ja", "data.target=en"
    visit.command("run", *text, f"out={out}")
    lines = lines[: 30_000 // visit.every]
    source.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    words = sum(map(len, map(lmsmt.System.load(out, device="cpu").words_of, lines)))
    print_header("lmsmt translate on kyoto", "Words", "Words/s")
    for title, options in (("threads=1", ["threads=1"]), ("all threads", [])):
        files = f"system={out}", f"input={source}", f"output={visit.directory / 'kyoto.en'}"
        print_row(title, f"{words:,}", f"{words / visit.command('translate', *files, *options)[1]:,.0f}")


def recipes(visit: Visit) -> None:
    """Each main recipe is trained on the device, on a little text, and then held against the CPU."""
    workers = min(len(RECIPES), len(os.sched_getaffinity(0)))
    print_header("Recipe", "Seconds", "Against the CPU")
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        verdicts = list(pool.map(partial(_try_recipe, visit), RECIPES))
    for recipe, (seconds, faults) in zip(RECIPES, verdicts, strict=True):
        print_row(recipe, f"{seconds:.0f}", "; ".join(faults) or "ok")
    if any(faults for _, faults in verdicts):
        sys.exit("A recipe differs from the CPU.")


def _try_recipe(visit: Visit, recipe: str) -> tuple[float, list[str]]:
    from lmsmt.cli.commands.check.device import Comparison
    from lmsmt.system.runtime import RuntimeConfig

    out, start = visit.directory / "recipes" / recipe, time.perf_counter()
    # Only the toy text has parses.
    text = ["data=toy"] if recipe == "syntax" else ["data=enja50k", "data.every=50", "data.hold_out.dev=50"]
    with visit.gpu():
        brief = "data.hold_out.test=10", "tuning.rounds=1", "threads=1"
        visit.command("run", f"recipe={recipe}", *text, *brief, f"out={out}")
        trials = Comparison.open(out, RuntimeConfig(device=visit.device, threads=1)).trials()
        faults = [f"{title}: {fault}" for title, fault in trials if fault]
    return time.perf_counter() - start, faults


def _timed(work: Callable[[], list]) -> tuple[list, float]:
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", default=PARTS, help=f"some of {', '.join(PARTS)}")
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--stand-in", action="store_true", help="use the stand-in GPU of the tests")
    parser.add_argument("--every", type=int, default=1, help="use every Nth sentence")
    parser.add_argument("--directory", type=Path, help="keep the systems here")
    arguments, start = parser.parse_args(), time.perf_counter()
    with tempfile.TemporaryDirectory() as scratch:
        visit = Visit(
            arguments.directory or Path(scratch), arguments.device, arguments.every, arguments.stand_in
        )
        visit.directory.mkdir(parents=True, exist_ok=True)
        for part in (check, full, decoding, epochs, raw, recipes):
            if part.__name__ in arguments.parts:
                print(f"\n## {part.__name__}, after {time.perf_counter() - start:.0f} s\n", flush=True)
                with visit.gpu():
                    part(visit)
    print(f"\nThe visit took {time.perf_counter() - start:.0f} s.")


if __name__ == "__main__":
    main()
