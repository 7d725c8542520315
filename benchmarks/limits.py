"""How soon an input beyond each limit is refused, and how time grows with an input below it.

Everything runs in this process, under a cap on its memory, after a first command that loads what there is to
load. SYSTEM is one of raw text in the Latin script, as that of `messages`. Times are CPU seconds.
"""

import argparse
import gzip
import io
import json
import resource
import time
import zipfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from measuring import print_header, print_row

import lmsmt

_CAP = 2 * 2**30


class Case(NamedTuple):
    command: str  # With {file} and {system}.
    content: Callable[[int], str | bytes]  # Of a size.
    below: int | None  # A size that is read. A tenth of it is timed too.
    beyond: int | None  # One that is refused.


def zipped(text: str) -> bytes:
    with zipfile.ZipFile(content := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("corpus.tsv", text)
    return content.getvalue()


def records(size: int) -> list[dict[str, str]]:
    return [{"source": f"Satz {at}", "target": f"sentence {at}"} for at in range(size)]


def units(size: int) -> str:
    unit = '<tu><tuv lang="de"><seg>Satz</seg></tuv><tuv lang="en"><seg>sentence</seg></tuv></tu>'
    return f"<tmx>{unit * size}</tmx>"


TRANSLATE = "translate system={system} input={file} search.memory=400"
INSPECT, RESCORE = "inspect {file}", "rescore nbest_input={file}"
CASES = {
    "Characters of a line": Case(INSPECT, lambda size: "a" * size, 1_000_000, 100_000_000),
    "Words of a sentence": Case(TRANSLATE, lambda size: "the file " * (size // 2), 10_000, 200_000),
    "Nested tags": Case(TRANSLATE, lambda size: "<b>" * size + "a" + "</b>" * size, 4000, 30_000),
    "Unmatched tags": Case(TRANSLATE, lambda size: "<b>" * size + "</i>" * size, 4000, 30_000),
    "Nested brackets": Case(TRANSLATE, lambda size: "(" * size + "a" + ")" * size, 4000, 30_000),
    "Unmatched Markdown": Case(TRANSLATE, lambda size: "*a [b `c " * (size // 6), 9000, 100_000),
    "Nested messages": Case(TRANSLATE, lambda size: "{n, select, a {" * size + "}}" * size, 4000, 30_000),
    "Sentences of a line": Case(TRANSLATE, lambda size: "Open the file. " * size, 2000, 50_000),
    "Flags": Case(TRANSLATE, lambda size: "🇳🇴" * size, 400_000, 600_000),
    "URLs": Case(
        TRANSLATE, lambda size: " ".join(f"https://a.example/{at}" for at in range(size)), 5000, 30_000
    ),
    "Tokens of an entry": Case(RESCORE, lambda size: f"0 ||| {'a ' * size} ||| 1\n" * 200, 1000, 10_000),
    "Entries of a list, with mbr=10000": Case(
        f"{RESCORE} mbr=10000",
        lambda size: "".join(f"0 ||| a {at % 97} b {at} ||| -1\n" for at in range(size)),
        10_000,
        1_000_000,
    ),
    "Lists in one JSON document": Case(
        RESCORE, lambda size: json.dumps([["a b c d", "a b"]] * size), 50_000, 3_000_000
    ),
    "Pairs in one JSON document": Case(
        INSPECT, lambda size: json.dumps({"data": records(size)}), 100_000, None
    ),
    "Units of TMX": Case(INSPECT, units, 100_000, None),
    "Depth of XML": Case(INSPECT, lambda size: "<tmx>" + "<hi>" * size, None, 1_000_000),
    "Depth of a tree": Case(INSPECT, lambda size: "(S " * size + "(N a)" + ")" * size, 9000, 200_000),
    "Bytes in gzip": Case(
        INSPECT, lambda size: gzip.compress(b"\n" * size, 1 + 8 * (size > 2**20)), None, 2**28
    ),
    "Bytes in zip": Case(INSPECT, lambda size: zipped("\n" * size), None, 2**28),
    "search.beam": Case(f"{TRANSLATE} search.beam=20000000", lambda _: "a", None, 1),
    "Jobs of a sweep": Case(f"{TRANSLATE} -m search.beam=range(1,1000000)", lambda _: "a", None, 1),
}


def seconds(case: Case, size: int, system: Path, file: Path) -> tuple[float, bool]:
    """The time of the command on an input of this size, and whether it was refused."""
    content = case.content(size)
    file.write_bytes(content if isinstance(content, bytes) else content.encode())
    del content
    name, *options = (word.format(file=file, system=system) for word in case.command.split())
    start = time.process_time()
    try:
        with redirect_stdout(io.StringIO()):
            lmsmt.command(name, *options, "threads=1", "device=cpu", "quiet=true")
    except lmsmt.LmsmtError:
        return time.process_time() - start, True
    return time.process_time() - start, False


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("system", type=Path)
    system = parser.parse_args().system
    resource.setrlimit(resource.RLIMIT_DATA, (_CAP, _CAP))
    print_header("Input", "Refused at", "Seconds", "Read at", "Seconds", "Times those of a tenth")
    with TemporaryDirectory() as folder:
        file = Path(folder, "input")
        seconds(CASES["Words of a sentence"], 5000, system, file)
        for title, case in CASES.items():
            cells = [""] * 5
            if case.beyond:
                taken, is_refused = seconds(case, case.beyond, system, file)
                cells[:2] = f"{case.beyond:,}", f"{taken:.1f}" if is_refused else "not refused"
            if case.below:
                (tenth, _), (taken, is_refused) = (
                    seconds(case, size, system, file) for size in (case.below // 10, case.below)
                )
                cells[2:] = (
                    f"{case.below:,}",
                    "refused" if is_refused else f"{taken:.1f}",
                    f"{taken / tenth:.1f}",
                )
            print_row(title, *cells)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


if __name__ == "__main__":
    main()
