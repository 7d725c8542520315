"""Search errors and WER of each direction of the stack search, for one system with `order=free`.

A sentence counts as a search error if any direction, at the same beam or at a wider one, finds a translation
that the model scores higher. All text must be tokenised.
"""

import argparse
import time
from pathlib import Path

from measuring import print_header, print_row

from lmsmt import System
from lmsmt.metrics.corpus import evaluate

DIRECTIONS = "left_to_right", "right_to_left", "both"
_ROUNDING = 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system")
    parser.add_argument("source", type=Path)
    parser.add_argument("reference", type=Path)
    parser.add_argument("--beam", type=int, default=48)
    parser.add_argument("--wide-beam", type=int, default=150, help="of one further search from the left")
    arguments = parser.parse_args()
    source, reference = (
        path.read_text(encoding="utf-8").splitlines() for path in (arguments.source, arguments.reference)
    )

    searches = [*((each, arguments.beam) for each in DIRECTIONS), (DIRECTIONS[0], arguments.wide_beam)]
    found, seconds = [], []
    for direction, beam in searches:
        search = {"beam": beam, "stack": {"direction": direction}}
        system, start = System.load(arguments.system, search=search, threads=1), time.process_time()
        found.append([entries[0] for entries in system.nbest(source, 1)])
        seconds.append(time.process_time() - start)
    best = [max(each.score for each in rivals) for rivals in zip(*found, strict=True)]

    print_header("Direction", "Beam", "Search errors", "WER", "BLEU", "CPU seconds")
    for search, translations, taken in zip(searches, found, seconds, strict=True):
        errors = sum(each.score < top - _ROUNDING for each, top in zip(translations, best, strict=True))
        scores = evaluate([" ".join(each.words) for each in translations], [reference], "none")
        share = f"{errors / len(best):.1%}"
        print_row(*search, share, f"{scores['wer']:.1f}", f"{scores['bleu']:.1f}", f"{taken:.0f}")


if __name__ == "__main__":
    main()
