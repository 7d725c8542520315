"""Fuzz the parsers with atheris: `python -m tests.fuzz PARSER [-max_total_time=SECONDS]`."""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import atheris

with atheris.instrument_imports(include=["lmsmt"]):
    from tests.parsers import PARSERS, read_or_refuse


def main():
    program, name, *flags = sys.argv
    with TemporaryDirectory() as scratch, TemporaryDirectory() as samples:
        Path(samples, "valid").write_text(PARSERS[name][1], encoding="utf-8")
        atheris.Setup(
            [program, samples, *flags], lambda content: read_or_refuse(name, content, Path(scratch))
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
