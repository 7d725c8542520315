"""The CPU time of minimum Bayes risk for one list, by the depth of the lists, with and without aggregation.

The lists are the first entries of a file's, and each entry counts alike. --choices writes the lists and what
was chosen as JSON, so that another tool can be held against them. Set OMP_NUM_THREADS=1 for one thread.
"""

import argparse
import json
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import print_header, print_row

from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.utility import Utility
from lmsmt.rescoring.reading import read_entries


def choose(utility: Utility, lists: list[list[str]]) -> tuple[list[int], float]:
    """The entry of least risk in each list, and the median of three timings, in milliseconds a list."""
    seconds = []
    for _ in range(3):
        start = time.process_time()
        chosen = [
            int(utility.expected(each, each, np.full((1, len(each)), 1 / len(each))).argmax())
            for each in lists
        ]
        seconds.append(time.process_time() - start)
    return chosen, 1000 * float(np.median(seconds)) / len(lists)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("nbest", type=Path)
    parser.add_argument("--depths", type=int, nargs="+", default=[64, 1024])
    parser.add_argument("--metric", default="chrf")
    parser.add_argument("--choices", type=Path)
    options = parser.parse_args()

    texts = defaultdict(list)
    for entry in read_entries(options.nbest):
        texts[entry.sentence].append(" ".join(entry.translation.words))
    deep = [each for each in texts.values() if len(each) >= max(options.depths)]
    print(f"{len(deep)} lists are deep enough.")
    print_header("Depth", "Milliseconds a list", "With aggregation")
    records = []
    for depth in options.depths:
        lists, kind = [each[:depth] for each in deep], METRIC_TYPES.find(options.metric)
        (plain, one), (aggregated, other) = (
            choose(Utility(kind, "13a", each), lists) for each in (False, True)
        )
        print_row(depth, f"{one:.1f}", f"{other:.1f}")
        records.append({"lists": lists, "plain": plain, "aggregated": aggregated})
    if options.choices:
        options.choices.write_text(json.dumps(records))


if __name__ == "__main__":
    main()
