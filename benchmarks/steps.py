"""What a prefix feature's steps cost for each prefix, as the sentences grow longer.

Each length joins lines of the text until they have that many tokens. The system needs a stack search.
"""

import argparse
import time
from itertools import chain, islice
from pathlib import Path

from measuring import print_header, print_row

from lmsmt import System
from lmsmt.base.io.text import read_lines


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system", type=Path)
    parser.add_argument("feature")
    parser.add_argument("text", type=Path)
    parser.add_argument("--lengths", type=int, nargs="+", default=[10, 100])
    parser.add_argument("--words", type=int, default=2000, help="how many are translated for each length")
    options = parser.parse_args()

    system = System.load(options.system, threads=1, device="cpu")
    feature, calls = system.decoder.features[options.feature], []
    next_states = feature.next_states

    def timed(context, states, rows, symbols):
        start = time.process_time()
        found = next_states(context, states, rows, symbols)
        calls.append((len(rows), time.process_time() - start))
        return found

    feature.next_states = timed
    tokens = list(islice(chain.from_iterable(map(str.split, read_lines(options.text))), options.words))
    print_header("Words", "Prefixes", "Microseconds for each")
    for length in options.lengths:
        calls.clear()
        system.translate([" ".join(tokens[at : at + length]) for at in range(0, len(tokens), length)])
        prefixes, seconds = map(sum, zip(*calls, strict=True))
        print_row(length, prefixes, f"{1e6 * seconds / prefixes:.1f}")


if __name__ == "__main__":
    main()
