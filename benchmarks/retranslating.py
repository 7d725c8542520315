"""Does an error detector know which words to translate again?

Where the best translation's most doubted word is above a threshold, the best entry of the list that drops
this word and keeps all trusted ones takes its place.
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import sacrebleu
from measuring import print_header, print_row

from lmsmt import System, Translation
from lmsmt.base.io.text import read_lines

_TRUSTED = 0.3


def translated_again(found: Sequence[Translation], threshold: float) -> Translation:
    """`found` is one sentence's list."""
    best = found[0]
    doubts = list(zip(best.doubts or (), best.words, strict=True))
    if not doubts or max(doubts)[0] < threshold:
        return best
    worst, trusted = max(doubts)[1], Counter(word for doubt, word in doubts if doubt < _TRUSTED)
    others = (each for each in found if each.words.count(worst) < best.words.count(worst))
    return next((each for each in others if trusted <= Counter(each.words)), best)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("system", "detector", "source", "reference"):
        parser.add_argument(name, type=Path)
    arguments = parser.parse_args()
    system = System.load(arguments.system, detector=arguments.detector, threads=1)
    lists = system.nbest(read_lines(arguments.source), 100, trees=False, doubts=True)
    references = [read_lines(arguments.reference)]
    print_header("Threshold", "Sentences changed", "BLEU")
    for threshold in (1.0, 0.9, 0.8, 0.7, 0.5):
        chosen = [translated_again(found, threshold) for found in lists]
        changed = sum(each is not found[0] for each, found in zip(chosen, lists, strict=True))
        score = sacrebleu.corpus_bleu(list(map(system.text, chosen)), references, tokenize="none", force=True)
        print_row(threshold, changed, f"{score.score:.2f}")


if __name__ == "__main__":
    main()
