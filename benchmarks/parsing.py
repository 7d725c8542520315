"""How many edges each A* bound saves, and whether it finds a parse as good as CKY's.

The system must have the feature itg_tree, whose grammar is used.
"""

import argparse
import time
from pathlib import Path

from measuring import print_header, print_row

import lmsmt
from lmsmt.models.itg.astar import BOUNDS, AStarParser
from lmsmt.models.itg.source_parses import SourceChart


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("system")
    parser.add_argument("source", type=Path)
    parser.add_argument("--sentences", type=int, default=200)
    arguments = parser.parse_args()
    system = lmsmt.System.load(arguments.system, device="cpu", threads=1)
    grammar = system.decoder.features["itg_tree"].grammar.without_orientation()
    lines = arguments.source.read_text(encoding="utf-8").splitlines()[: arguments.sentences]
    words = system.decoder.vocabularies.source.encode(filter(None, map(system.tokenize, lines)))
    chart = SourceChart(words, inversions=False)

    start = time.process_time()
    parsing = chart.parse(grammar, best=True)
    seconds, best = time.process_time() - start, parsing.log_likelihood.tolist()
    everything = int((parsing.inside > -1e20).sum())

    def report(name: str, edges: int, optimal: int, seconds: float) -> None:
        shares = (f"{100 * share:.1f}%" for share in (1 - edges / everything, optimal / len(best)))
        print_row(name, f"{edges / len(best):.0f}", *shares, f"{1000 * seconds / len(best):.1f}")

    print_header("Parser", "Edges a sentence", "Saved", "Best parse found", "CPU ms a sentence")
    report("cky", everything, len(best), seconds)
    for bound in BOUNDS:
        search, start = AStarParser(grammar, bound), time.process_time()
        found = [search(*each) for each in chart.for_agenda()]
        optimal = sum(each.score > score - 1e-3 for each, score in zip(found, best, strict=True))
        report(bound, sum(each.edges for each in found), optimal, time.process_time() - start)


if __name__ == "__main__":
    main()
