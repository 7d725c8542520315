"""Drawing one derivation from a filled chart, from the top down."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.tensors.jit import cached
from lmsmt.models.bayesian.biparsing import (
    NO_ITEM,
    Beam,
    Chart,
    Text,
    corner_of,
    find,
    is_null,
    log_scale,
    parse,
    size_of,
)
from lmsmt.models.bayesian.seating import (
    INVERTED,
    MEMORY,
    NO_KEY,
    STRAIGHT,
    SUBSTRINGS,
    UNSEATED,
    WORDS,
    Seating,
    pair_key,
    seat,
    side_slot,
)

_LEAST_POSTERIOR = 1e-4  # An item with less passes none on.

NODE = np.dtype(
    [
        ("key", "i8"),
        ("novel", "f8"),
        ("posterior", "f4"),
        *((name, "i4") for name in ("item", "left", "right", "source_slot", "target_slot")),
        *((name, "i2") for name in ("kind", "room", "source_length", "target_length")),
    ],
    align=True,
)


@cached(nogil=True)
def draw_all(
    seating: Seating,
    text: Text,
    sentences: NDArray,
    seeds: NDArray,
    weights: NDArray,
    rooms: NDArray,
    beam: Beam,
    chart: Chart,
    nodes: NDArray,
    sizes: NDArray,
) -> float:
    """Put a derivation of each sentence pair into its row of `nodes`, and the number of its nodes into
    `sizes`.

    `rooms: (size, 2)` has the room of a pair without children, and of one with. Returns the log likelihood.
    """
    total = 0.0
    for row, sentence in enumerate(sentences):
        goal = parse(seating, text, sentence, weights, beam, chart)
        sizes[row] = 0
        if goal != NO_ITEM:
            np.random.seed(seeds[row])
            _add_outside(chart, goal, weights)
            sizes[row] = _draw(chart, goal, weights, rooms, nodes[row])
            total += np.log(chart.items[goal]["inside"]) + log_scale(chart.estimates, chart.items[goal])
    return total


@cached()
def seat_all(seating: Seating, sentences: NDArray, seeds: NDArray, nodes: NDArray, sizes: NDArray) -> None:
    """Add the derivations that `draw_all` sampled to the seating, in order."""
    for row, sentence in enumerate(sentences):
        seating.roots[sentence] = seat(seating, nodes[row, : sizes[row]], seeds[row] + 1)


@cached(nogil=True)
def _splits(chart: Chart, item: Any, weights: NDArray) -> list[tuple[int, int, int, float]]:
    """Each way to build `item` of two kept ones: the kind, both children in source order, and what it
    adds."""
    items, found = chart.items, [(0, 0, 0, 0.0)][:0]
    for corner, kind in ((0, STRAIGHT), (2, INVERTED)):
        i, j = corner_of(item, corner)
        number = chart.corners[corner, i, j]
        while number != NO_ITEM:
            left = items[number]
            if left["t"] <= item["t"] and item["u"] <= left["u"] and left["v"] <= item["v"]:
                u, v = (left["v"], item["v"]) if kind == STRAIGHT else (item["u"], left["u"])
                other = find(items, chart.numbers, chart.counts[0], left["t"], item["t"], u, v)
                right = items[other]
                if right["is_kept"] and not (is_null(left) and is_null(right)):
                    found.append(
                        (
                            kind,
                            int(number),
                            int(other),
                            weights[size_of(item), kind] * left["inside"] * right["inside"],
                        )
                    )
            number = left["beside"][corner]
    return found


@cached(nogil=True)
def _add_outside(chart: Chart, goal: int, weights: NDArray) -> None:
    """Give each item its posterior probability, in the field `outside`."""
    items = chart.items
    items[goal]["outside"] = 1.0
    for number in chart.kept[: chart.counts[1]][::-1]:
        item = items[number]
        if item["outside"] >= _LEAST_POSTERIOR:
            for _, left, right, share in _splits(chart, item, weights):
                items[left]["outside"] += item["outside"] * share / item["inside"]
                items[right]["outside"] += item["outside"] * share / item["inside"]


@cached(nogil=True)
def _draw(chart: Chart, goal: int, weights: NDArray, rooms: NDArray, nodes: NDArray) -> int:
    """Sample a derivation of `goal` into `nodes`, breadth first. Returns the number of its nodes."""
    nodes[0]["item"], count, done = goal, 1, 0
    while done < count:
        node = nodes[done]
        item = chart.items[node["item"]]
        # Choose one way to build the item, in proportion to what it adds to the inside probability.
        ways = [(kind, NO_ITEM, NO_ITEM, item["own"][kind]) for kind in (MEMORY, WORDS, SUBSTRINGS)]
        ways += _splits(chart, item, weights)
        shares = np.array([each[3] for each in ways])
        kind, left, right, _ = ways[
            np.searchsorted(shares.cumsum(), np.random.random() * shares.sum(), "right")
        ]
        # A split queues its two children.
        node["kind"], node["left"], node["right"] = kind, -1, -1
        if left != NO_ITEM:
            node["left"], node["right"] = count, count + 1
            nodes[count]["item"], nodes[count + 1]["item"] = left, right
            count += 2
        # In the flat model, a pair's own probability has no part from its children.
        novel = shares[1:3].sum() if rooms[size_of(item), 1] == UNSEATED else shares[1:].sum()
        node["room"] = rooms[size_of(item), int(left != NO_ITEM)]
        node["novel"] = np.log(novel) + log_scale(chart.estimates, item)
        _describe(node, item, chart.hashes)
        done += 1
    return count


@cached(nogil=True, inline="always")
def _describe(node: Any, item: Any, hashes: NDArray) -> None:
    """Fill in what seating needs: the lengths, the posterior, and the key of a pair that is memorised."""
    n, m = item["t"] - item["s"], item["v"] - item["u"]
    node["source_length"], node["target_length"], node["key"] = n, m, NO_KEY
    node["posterior"] = min(max(item["outside"], _LEAST_POSTERIOR), 1.0)
    if max(n, m) < hashes.shape[2] and node["room"] != UNSEATED:
        source, target = hashes[0, item["s"], n], hashes[1, item["u"], m]
        node["key"] = pair_key(source, target)
        node["source_slot"], node["target_slot"] = side_slot(source), side_slot(target)
