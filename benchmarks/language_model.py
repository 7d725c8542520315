"""The time and peak memory of building an n-gram model of generated text, and its distance from KenLM's.

It needs Linux. The comparison needs KenLM's program `lmplz`, and its Python module.
"""

import argparse
import math
import resource
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from measuring import print_header, print_row
from stages import Watch

from lmsmt import Model
from lmsmt.base.io.atomic import write_lines
from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.hashing import mix
from lmsmt.corpus.vocabulary import MARKERS, Vocabulary

_ORDER = 5
_VOCABULARY = 1_000_000
_SHORTEST, _LONGEST = 5, 39
_SENTENCES_AT_ONCE = 20_000
_SAMPLE = 1000
_TAIL = 0.6  # The lower it is, the more often a word has a rare successor, and the more n-grams differ.


def generate(words: int, seed: int) -> Iterator[Ragged]:
    """Parts of a text of at least so many words, from a Markov chain whose words follow Zipf's law."""
    random = np.random.default_rng(seed)
    while words > 0:
        lengths = torch.from_numpy(random.integers(_SHORTEST, _LONGEST + 1, _SENTENCES_AT_ONCE))
        lengths = lengths[lengths.cumsum(0) - lengths < words]
        # (position, sentence): which successor of the previous word comes. The first few are the likeliest.
        choices = torch.from_numpy(random.pareto(_TAIL, (_LONGEST, len(lengths))).clip(max=2**30)).long()
        columns = [torch.from_numpy(random.integers(_VOCABULARY, size=len(lengths)))]
        for choice in choices:
            # A hash of the word and the choice is a fixed number from 0 to 1, which names the successor.
            uniform = (mix((columns[-1] << 32) + choice) & (2**40 - 1)).double() / 2**40
            columns.append((uniform * math.log(_VOCABULARY)).exp().long())
        table = torch.stack(columns[1:], dim=1)  # (sentence, position)
        yield Ragged.from_lengths(table[torch.arange(_LONGEST, device="cpu") < lengths[:, None]], lengths)
        words -= int(lengths.sum())


def lines_of(words: int, seed: int, vocabulary: Vocabulary) -> Iterator[str]:
    """The generated text, spelt with `vocabulary`."""
    for part in generate(words, seed):
        yield from map(" ".join, vocabulary.decode(part.with_values(part.values + len(MARKERS))))


def kenlm_scores(lmplz: Path, texts: list[Path], sample: list[str], out: Path) -> tuple[list[float], int]:
    """The natural log probabilities of `sample` under KenLM's model of `texts`, and its number of n-grams.

    Of the ARPA file, only the n-grams of the sample are kept. No others can affect its scores.
    """
    import kenlm

    wanted = {b"<unk>"}
    for line in sample:
        words = f"<s> {line} </s>".encode().split()
        wanted.update(b" ".join(words[at : at + n + 1]) for n in range(_ORDER) for at in range(len(words)))
    text = subprocess.Popen(["cat", *texts], stdout=subprocess.PIPE)
    command = [lmplz, "-o", str(_ORDER), "-S", "2G", "-T", out]
    total, sections = 0, [[] for _ in range(_ORDER)]
    with text, subprocess.Popen(command, stdin=text.stdout, stdout=subprocess.PIPE, bufsize=2**20) as process:
        for entry in process.stdout:
            fields = entry[:-1].split(b"\t")
            if len(fields) == 1:
                total += int(entry.partition(b"=")[2] or 0)
            elif fields[1] in wanted:
                sections[fields[1].count(b" ")].append(entry[:-1].decode())
    if process.returncode:
        sys.exit("lmplz failed.")
    lines = ["\\data\\", *(f"ngram {n}={len(entries)}" for n, entries in enumerate(sections, 1))]
    for n, entries in enumerate(sections, 1):
        lines += ["", f"\\{n}-grams:", *entries]
    write_lines(out / "sample.arpa", [*lines, "", "\\end\\"])
    model = kenlm.Model(str(out / "sample.arpa"))
    return [math.log(10) * sum(score for score, *_ in model.full_scores(line)) for line in sample], total


def build(storage: str, out: Path, options: list[str]) -> Path:
    """Run `lmsmt train` on the text in `out`, print what it took, and give the model's directory."""
    directory, before = out / storage, resource.getrusage(resource.RUSAGE_CHILDREN)
    data = [f"data.train={out / 'pairs'}", "data.source=from", "data.target=to", "data.tokenizer=none"]
    model = [f"order={_ORDER}", f"storage={storage}", f"monolingual=[{out / 'text'}]"]
    arguments = [
        "feature=lm",
        *(f"features.lm.{each}" for each in model),
        *data,
        f"out={directory}",
        *options,
    ]
    costs = Watch(arguments, "train").costs.values()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    cpu_seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    stored = sum(path.stat().st_size for path in directory.glob("stages/feature-*/*"))
    sizes = max(cost.own for cost in costs), max(cost.resident for cost in costs), stored
    print_header("Storage", "CPU seconds", "Own memory (MB)", "With mapped files (MB)", "Stored (MB)")
    print_row(storage, f"{cpu_seconds:,.0f}", *(f"{size / 2**20:,.0f}" for size in sizes))
    return directory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--words", type=int, default=100_000_000)
    parser.add_argument("--storage", nargs="+", default=["tables", "succinct"])
    parser.add_argument("--lmplz", type=Path, help="the program to compare with")
    parser.add_argument("--options", nargs="+", default=[], help="for lmsmt train")
    arguments = parser.parse_args()
    out = arguments.out.resolve()
    if out.exists():
        sys.exit(f"{out} exists, and its stages would not be built again. Delete it.")
    vocabulary = Vocabulary(f"w{number:x}" for number in range(_VOCABULARY))
    write_lines(out / "text", lines_of(arguments.words, 0, vocabulary))
    # lmsmt train needs some parallel text. Half of the sample is its target side, and half is unseen.
    sample = list(lines_of(_LONGEST * _SAMPLE, 1, vocabulary))[:_SAMPLE]
    for side in ("from", "to"):
        write_lines(out / f"pairs.{side}", sample[::2])

    scores = {}
    for storage in arguments.storage:
        model = Model.load(build(storage, out, arguments.options), device="cpu")
        scores[storage] = [values[0] for values in model(sample, sample)]
        del model
    if arguments.lmplz:
        expected, ngrams = kenlm_scores(arguments.lmplz, [out / "pairs.to", out / "text"], sample, out)
        print(f"KenLM has {ngrams:,} n-grams, and gives a sentence {np.mean(expected):.2f} on average.")
        for storage, found in scores.items():
            distance = np.abs(np.subtract(found, expected)).max()
            print(f"With storage={storage}, a sentence's score differs by at most {distance:.1e}.")


if __name__ == "__main__":
    main()
