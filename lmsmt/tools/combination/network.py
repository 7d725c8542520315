"""The confusion network, built by aligning one output after another to it (Rosti et al. 2008)."""

from collections.abc import Sequence

from lmsmt.tools.combination.hypergraph import Edge, Hypergraph
from lmsmt.tools.combination.words import Words

EMPTY = ""

Slot = dict[str, set[int]]
"""The systems that have each word, or EMPTY, at one place."""

# What a word costs in a slot if it differs only in case, spacing or its ending, and what any other does.
_ALIKE, _OTHER = 0.3, 1.05


def align(outputs: Sequence[Words], order: Sequence[int]) -> list[Slot]:
    """Align the outputs into slots, one system after another. The first of `order` is the skeleton."""
    slots: list[Slot] = []
    for done, system in enumerate(order):
        merged = []
        for slot, word in _cheapest_pairs(slots, outputs[system]):
            merged.append(slot or ({EMPTY: set(order[:done])} if done else {}))
            merged[-1].setdefault(word, set()).add(system)
        slots = merged
    return slots


def _cheapest_pairs(slots: Sequence[Slot], words: Words) -> list[tuple[Slot | None, str]]:
    """Align `words` to `slots` by edit distance. Skipping a slot is nearly free if a system does so too."""
    stems, skips = list(map(_stem, words)), [0.1 if EMPTY in slot else 1.0 for slot in slots]
    # (slot + 1, word + 1): the cost, and the last step, which matches (0), skips (1) or inserts (2).
    rows = [[(float(at), 2) for at in range(len(words) + 1)]]
    for slot, skip in zip(slots, skips, strict=True):
        above, own = rows[-1], set(map(_stem, slot))
        row = [(above[0][0] + skip, 1)]
        for at, (word, stem) in enumerate(zip(words, stems, strict=True)):
            match = 0.0 if word in slot else _ALIKE if stem in own else _OTHER
            row.append(min((above[at][0] + match, 0), (above[at + 1][0] + skip, 1), (row[at][0] + 1, 2)))
        rows.append(row)
    # Follow the steps back from the end.
    pairs, place, at = [], len(slots), len(words)
    while place or at:
        step = rows[place][at][1]
        place, at = place - (step != 2), at - (step != 1)
        pairs.append((slots[place] if step != 2 else None, words[at] if step != 1 else EMPTY))
    return pairs[::-1]


def _stem(word: str) -> str:
    return word.strip().lower()[:5]


def confusion_network(outputs: Sequence[Words], ranked: Sequence[int], skeletons: int) -> Hypergraph:
    """One network for each of the first `skeletons` of the `ranked` systems, under a common root."""
    graph: Hypergraph = {}
    ends = []
    for skeleton in ranked[:skeletons]:
        before: tuple[tuple[int, int], ...] = ()
        for place, slot in enumerate(
            align(outputs, [skeleton, *(each for each in ranked if each != skeleton)])
        ):
            graph[skeleton, place] = [
                Edge(before, (word,) if word else (), frozenset(systems)) for word, systems in slot.items()
            ]
            before = ((skeleton, place),)
        ends.append(Edge(before, (), frozenset()))
    return graph | {"root": ends}
