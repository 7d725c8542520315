"""Run the examples of the manual as they are written: `python -m tests.manual [PAGE ...]`.

The toy language stands in for the reader's own files. The long experiments of docs/results are left out.
"""

import os
import re
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

from lmsmt.corpus.toy import write_toy
from tests.helpers import lines_of, write
from tests.treebanks import SMALL_PARSER, write_treebank
from tests.workspace import INI

ROOT = Path(__file__).resolve().parents[1]
FIRST = [ROOT / "README.md", ROOT / "docs/guide/start.md"]  # Other pages use the systems that these build.
CANNOT_RUN = {
    "make demo": "it is checked in a fresh clone",
    "submitit_slurm": not shutil.which("sbatch") and "there is no Slurm",
    "ja_ginza": not find_spec("ja_ginza") and "ja-ginza is not installed",
}


def blocks(page, language):
    return re.findall(rf"(?ms)^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"))


def furnish(home):
    """Make the files that the pages take the reader to have."""
    write_toy(toy := home / ".cache/lmsmt/toy")
    for folder in ("corpus", "model"):
        (home / folder).mkdir()
    for split in ("train", "dev", "test"):
        write(home / f"corpus/{split}.de", *lines_of(toy / f"{split}.xx"))
        write(home / f"corpus/{split}.en", *(targets := lines_of(toy / f"{split}.en")))
        write(home / f"{split}.src", *lines_of(toy / f"{split}.xx"))
        write(home / f"{split}.mt", *targets)
        write(
            home / f"{split}.tags",
            *(re.sub(r"\S+", lambda w: ["OK", "BAD"]["u" in w[0]], each) for each in targets),
        )
        write_treebank(home / f"{split}.conllu", toy / f"{split}.xx.ptb", 200)
    for prefix, split in (("", "test"), ("dev.", "dev")):
        write(home / f"{split}.de", *lines_of(toy / f"{split}.xx"))
        write(home / f"{split}.en", *(targets := lines_of(toy / f"{split}.en")))
        for system, word in zip("abc", ("the ", "a ", "big "), strict=True):
            write(home / f"{prefix}{system}.en", *(each.replace(word, "") for each in targets))
    rows = map('"{}","{}"'.format, lines_of(toy / "train.xx"), lines_of(toy / "train.en"))
    write(home / "sentences.csv", "Spanish,hch", *rows)
    write(home / "new.es", *lines_of(toy / "test.xx"))
    write(home / "input.txt", *lines_of(toy / "test.xx"))
    write(home / "terms.tsv", "puso\tkitten")
    write(home / "raw.ja", "猫が好きです。")
    write(home / "tokenised.txt", *lines_of(toy / "test.xx"))
    write(home / "model/moses.ini", INI.replace("table", "phrase-table.gz").replace("arpa", "arpa.gz"))
    (home / "examples").symlink_to(ROOT / "examples")
    (home / ".venv").symlink_to(sys.prefix)
    return f"""
        lmsmt run data=toy recipe=flat out=runs/flat
        lmsmt translate system=runs/flat input=dev.de nbest=3 nbest_output=dev.nbest
        lmsmt translate system=runs/flat input=test.de nbest=3 nbest_output=test.nbest
        lmsmt export-moses system=runs/flat out=model
        gunzip < model/lm.arpa.gz > big.klm
        lmsmt train-parser treebank=train.conllu dev=dev.conllu out=runs/english {SMALL_PARSER}
        lmsmt grade source=test.de inputs=[a.en,b.en] output=blank.csv
        sed -E 's/,(\\r?)$/,ok\\1/' blank.csv | tee first.csv > second.csv
    """


def main():
    others = sorted(set(ROOT.glob("docs/*/*.md")) - {*FIRST, *ROOT.glob("docs/results/*.md")})
    failures = []
    with TemporaryDirectory() as home:
        environment = {
            name: each for name, each in os.environ.items() if not re.match("LMSMT|XDG_CACHE", name)
        }
        environment |= {"HOME": home, "PATH": f"{sys.prefix}/bin{os.pathsep}{os.environ['PATH']}"}

        def run(*command):
            done = subprocess.run(command, cwd=home, env=environment, capture_output=True, text=True)
            if done.returncode:
                failures.append(command[-1])
                print(f"FAILED:\n{command[-1]}\n{done.stderr[-3000:]}", flush=True)

        run("bash", "-ec", furnish(Path(home)))
        for page in map(Path, sys.argv[1:] or [*FIRST, *others]):
            for language, program in (("sh", ["bash", "-eo", "pipefail"]), ("python", [sys.executable])):
                for block in blocks(page, language):
                    excuse = next((why for word, why in CANNOT_RUN.items() if why and word in block), None)
                    print(
                        f"{page.name}: {block.splitlines()[0][:70]}",
                        f"SKIPPED: {excuse}" if excuse else "",
                        flush=True,
                    )
                    if not excuse:
                        run(*program, "-c", block)
    if failures:
        sys.exit(f"{len(failures)} blocks failed.")


if __name__ == "__main__":
    main()
