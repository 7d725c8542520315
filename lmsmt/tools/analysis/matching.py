"""The consistent constituent matching rate: how often the decoder translates a constituent as one (6.1.5)."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any

from lmsmt.corpus.syntax.parse import Parse
from lmsmt.search.forest.tree import Tree
from lmsmt.tools.analysis.reordering import percentage

_BANDS = ("2-5", "6-10", "11-15", "16-20", "21+")
_LONGEST = (5, 10, 15, 20)


def matched_constituents(parse: Parse, derivation: Tree) -> Iterator[tuple[int, bool]]:
    """The length of each multi-branching node, and whether whole phrase pairs translate it in one run."""
    phrases = derivation.own_runs()
    for node, _ in parse.branching():
        inside = [at for at, (start, end) in enumerate(phrases) if node.start <= start and end <= node.end]
        length = node.end - node.start
        is_whole = sum(phrases[at][1] - phrases[at][0] for at in inside) == length
        yield length, is_whole and inside[-1] - inside[0] < len(inside)


def matching_rates(constituents: Iterable[tuple[int, bool]]) -> dict[str, dict[str, Any]]:
    """The number of constituents and the percentage that is matched, in all and by length."""
    bands: dict[str, list[bool]] = {name: [] for name in ("all", *_BANDS)}
    for length, is_matched in constituents:
        bands["all"].append(is_matched)
        bands[_BANDS[bisect_left(_LONGEST, length)]].append(is_matched)
    return {
        name: {"nodes": len(each), "rate": percentage(sum(each), len(each))} for name, each in bands.items()
    }
