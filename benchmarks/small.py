"""A system on the three Spanish pairs of the benchmark small, as the mean over seeds.

Options after OUT go to lmsmt run. A word counts as copied if its source line has it, in lower case, and its
reference has not. The length ratio is given in characters and in words.
"""

import argparse
import io
import os
import re
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
from measuring import print_header, print_row
from sacrebleu.metrics import BLEU, CHRF

import lmsmt
from lmsmt.base.io.text import stream_raw_lines

LANGUAGES = "bzd", "hch", "shp"


def scores(folder: Path, split: str, language: str, out: Path) -> list[float]:
    """chrF++, BLEU, the two length ratios and the percentage of copied words."""
    files = folder / f"{split}.es.gz", folder / f"{split}.{language}.gz", out / f"{split}.out"
    sources, references, found = ([line.strip() for line in stream_raw_lines(path)] for path in files)
    words = [[re.findall(r"[^\W\d_]+", line) for line in side] for side in (sources, references, found)]
    copied = sum(
        word.islower() and word in source and word not in reference
        for source, reference, own in zip(*words, strict=True)
        for word in own
    )
    bleu = BLEU().corpus_score(found, [references])
    return [
        CHRF(word_order=2).corpus_score(found, [references]).score,
        bleu.score,
        len("".join(found).replace(" ", "")) / len("".join(references).replace(" ", "")),
        bleu.ratio,
        100 * copied / sum(map(len, words[2])),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("out", type=Path, help="the directory of the runs, which share their stages")
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--languages", nargs="+", choices=LANGUAGES, default=LANGUAGES)
    parser.add_argument("--monolingual", action="store_true", help="give Shipibo its monolingual text")
    parser.add_argument("--test", action="store_true", help="report on the test sets too")
    arguments, options = parser.parse_known_args()
    splits = ["dev", "test"][: 1 + arguments.test]
    titles = [
        f"{split} {each}" for split in splits for each in ("chrF++", "BLEU", "characters", "words", "copied")
    ]
    print_header("Into", *titles, "CPU seconds")
    rows = []
    for language in arguments.languages:
        folder, runs = Path(os.environ["LMSMT_DATA"], "small", f"es-{language}"), []
        data = [f"data.{split}={folder / split}" for split in ("train", *splits)]
        if arguments.monolingual and (path := folder / f"mono.{language}.gz").exists():
            data.append(f"data.monolingual={path}")
        for seed in arguments.seeds:
            out, start = arguments.out / f"{language}-{seed}", time.process_time()
            places = f"out={out}", f"cache={arguments.out / 'stages'}"
            with redirect_stdout(io.StringIO()):
                languages = "data.source=es", f"data.target={language}"
                lmsmt.command(
                    "run", *data, *languages, *places, f"seed={seed}", "threads=1", "quiet=true", *options
                )
            seconds = time.process_time() - start
            runs.append(
                [*(each for split in splits for each in scores(folder, split, language, out)), seconds]
            )
        rows.append(np.mean(runs, axis=0))
        print_row(language, *(f"{each:.2f}" for each in rows[-1]))
    print_row("Mean", *(f"{each:.2f}" for each in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main()
