"""How `lmsmt translate` scales: time to the first line, threads, and sentence length."""

import argparse
import shlex
import sys
import time
from pathlib import Path
from statistics import median
from subprocess import PIPE, Popen

from measuring import distinct_sentences, lmsmt_command, print_header, print_row, translate

LENGTHS = (10, 25, 50, 100, 200)
REPEATS = 5


def command(system: str, threads: int) -> str:
    return lmsmt_command(
        "translate",
        f"system={system}",
        "device=cpu",
        f"threads={threads}",
        "input={input}",
        "output={output}",
    )


def seconds_to_first_line(shell_command: str, line: str) -> float:
    """Until the answer arrives, while the input stays open."""

    start = time.perf_counter()
    with Popen(shell_command, shell=True, stdin=PIPE, stdout=PIPE, bufsize=0) as process:
        assert process.stdin and process.stdout
        process.stdin.write(f"{line}\n".encode())
        if not process.stdout.readline():
            sys.exit(f"{shell_command} gave no answer.")
        return time.perf_counter() - start


def start_up(system: str, sentences: list[str]) -> None:
    commands = {
        "`import torch`": shlex.join([sys.executable, "-uc", "import torch; print(input())"]),
        "`lmsmt translate`": lmsmt_command("translate", f"system={system}", "device=cpu"),
    }
    print_header("Command", "Seconds to the first line")
    for name, each in commands.items():
        print_row(name, f"{median(seconds_to_first_line(each, sentences[0]) for _ in range(REPEATS)):.2f}")


def threads(system: str, sentences: list[str], counts: list[int]) -> None:
    print_header("Threads", "Words per wall second", "Same output")
    outputs = []
    for count in counts:
        loading = median(translate(command(system, count), sentences[:1])[0].wall_seconds for _ in range(3))
        usage, output = translate(command(system, count), sentences)
        outputs.append(output)
        words = sum(len(line.split()) for line in sentences[1:])
        print_row(count, f"{words / (usage.wall_seconds - loading):,.0f}", output == outputs[0])


def lengths(system: str, sentences: list[str]) -> None:
    """One sentence at a time, made by running shorter ones together. Peak memory is the whole process'."""
    words = " ".join(sentences).split()
    lines = {
        length: [" ".join(words[n * length : (n + 1) * length]) for n in range(REPEATS)] for length in LENGTHS
    }
    peaks = {
        length: translate(command(system, 1), each[:1])[0].peak_megabytes for length, each in lines.items()
    }

    from lmsmt import System  # Only now: a child's peak memory starts from its parent's.

    loaded = System.load(system, device="cpu", threads=1)
    print_header("Words", "Seconds", "Peak (MB)")
    for length, each in lines.items():
        times = []
        for line in each:
            start = time.perf_counter()
            loaded.translate([line])
            times.append(time.perf_counter() - start)
        print_row(length, f"{median(times):.2f}", f"{peaks[length]:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system")
    parser.add_argument("text", type=Path, nargs="+", help="tokenised source text")
    parser.add_argument("--words", type=int, default=300_000, help="how many words the threads are timed on")
    parser.add_argument("--threads", type=int, nargs="+", default=[1, 2])
    arguments = parser.parse_args()
    sentences = distinct_sentences(arguments.text, arguments.words, excluding=[])
    start_up(arguments.system, sentences)
    print()
    threads(arguments.system, sentences, arguments.threads)
    print()
    lengths(arguments.system, sentences)


if __name__ == "__main__":
    main()
