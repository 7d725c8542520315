"""Running a command and measuring it."""

import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Usage:
    """What a command and its children took."""

    wall_seconds: float
    cpu_seconds: float
    peak_megabytes: float


def lmsmt_command(*arguments: object) -> str:
    """A shell command that runs the lmsmt of this Python."""
    return shlex.join([sys.executable, "-m", "lmsmt", *map(str, arguments), "quiet=true"])


def measure(command: str) -> Usage:
    """Run a shell command, and stop the benchmark if it fails."""
    with tempfile.TemporaryFile() as messages:
        start = time.perf_counter()
        process = subprocess.Popen(command, shell=True, stdout=messages, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            messages.seek(0)
            sys.exit(f"{command} failed:\n{messages.read()[-2000:].decode(errors='replace')}")
    kilobytes = usage.ru_maxrss / (1024 if sys.platform == "darwin" else 1)
    return Usage(time.perf_counter() - start, usage.ru_utime + usage.ru_stime, kilobytes / 1024)


def translate(template: str, lines: list[str]) -> tuple[Usage, list[str]]:
    """Run a command with `{input}` and `{output}` in it, and return what it wrote."""
    with tempfile.TemporaryDirectory() as directory:
        source, output = Path(directory) / "input", Path(directory) / "output"
        source.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
        usage = measure(template.replace("{input}", str(source)).replace("{output}", str(output)))
        if not output.exists():
            sys.exit(f"{template} wrote nothing to {{output}}.")
        return usage, output.read_text(encoding="utf-8").removesuffix("\n").split("\n")


def distinct_sentences(paths: list[Path], words: int, excluding: list[str]) -> list[str]:
    """Lines of `paths`, none twice and none of `excluding`, until those and these have `words` words."""
    seen, chosen = set(excluding), []
    missing = words - sum(len(line.split()) for line in excluding)
    for path in paths:
        for line in path.read_text(encoding="utf-8").split("\n"):
            if missing > 0 and line and line not in seen:
                seen.add(line)
                chosen.append(line)
                missing -= len(line.split())
    if missing > 0:
        sys.exit(f"The text is {missing} words short of {words}. Give more files.")
    return chosen


def print_row(*cells: object) -> None:
    """One row of a Markdown table."""
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_header(*titles: str) -> None:
    """The first two rows of a Markdown table."""
    print_row(*titles)
    print_row(*["---"] * len(titles))
