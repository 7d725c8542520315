"""Inside probabilities of the pairs of spans of one sentence pair, with a beam for each size (Saers et al.
2009).

An item covers the source words from s to t and the target words from u to v. One with an empty side is a
single word, is never pruned, and joins only items that have both sides. So the best item of each size can
always grow.

Products of many probabilities would underflow. Each item's is therefore divided by the geometric mean of the
forward estimates for its two spans, which splits exactly between any two children.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.tensors.hashing import BASE
from lmsmt.base.tensors.jit import cached
from lmsmt.models.bayesian.seating import (
    INVERTED,
    MEMORY,
    STRAIGHT,
    SUBSTRINGS,
    WORDS,
    Seating,
    pair_key,
    place_of,
    side_slot,
)

NO_ITEM = 0
_CAPACITY = 2**21

ITEM = np.dtype(
    [
        *((name, "f8") for name in ("inside", "outside", "priority")),
        ("own", "f8", 3),  # What MEMORY, WORDS and SUBSTRINGS give it.
        # The next kept item with each of its corners: (s, u), (t, v), (s, v) and (t, u).
        ("beside", "i4", 4),
        ("same_size", "i4"),
        *((name, "i2") for name in "stuv"),
        ("is_kept", "?"),
    ],
    align=True,
)


class Text(NamedTuple):
    """The corpus, and its base measure. The first index of `words` and `offsets` is the side."""

    words: tuple[NDArray, NDArray]  # Hashes.
    offsets: NDArray  # (2, sentence + 1)
    unigrams: tuple[NDArray, NDArray]  # (word,)
    lexicon: NDArray  # (cell, 2): p(source | target) and p(target | source), for each sentence by source word
    cells: NDArray  # (sentence,): where those start
    lengths: NDArray  # (source length, target length): their prior probability


class Beam(NamedTuple):
    """The limits of the search."""

    threshold: float  # A logarithm.
    histogram: int
    look_ahead: bool
    phrase_length: int


class Chart(NamedTuple):
    """The workspace of one thread."""

    items: NDArray
    numbers: NDArray  # (source span, target span). An entry counts only if its item has those spans.
    corners: NDArray  # (corner, source position, target position): the first kept item there
    sizes: NDArray  # (size,): the first item of each
    hashes: NDArray  # (side, start, length)
    estimates: NDArray  # (side, forward or backward, position): logarithms
    kept: NDArray  # In the order of their sizes.
    counts: NDArray  # Of the items, and of the kept ones.

    @classmethod
    def for_length(cls, longest: int, phrase_length: int) -> "Chart":
        size, spans = longest + 1, (longest + 1) * (longest + 2) // 2
        return cls(
            np.zeros(_CAPACITY, ITEM),
            np.zeros((spans, spans), np.int32),
            np.zeros((4, size, size), np.int32),
            np.zeros(2 * size, np.int32),
            np.zeros((2, size, phrase_length + 1), np.int64),
            np.zeros((2, 2, size)),
            np.zeros(_CAPACITY, np.int32),
            np.zeros(2, np.int64),
        )


@cached(nogil=True, inline="always")
def find(items: NDArray, index: NDArray, count: int, s: int, t: int, u: int, v: int) -> int:
    """The item of these spans, among the first `count`."""
    number = index[t * (t + 1) // 2 + s, v * (v + 1) // 2 + u]
    item = items[number]
    return (
        number
        if number < count and item["s"] == s and item["t"] == t and item["u"] == u and item["v"] == v
        else NO_ITEM
    )


@cached(nogil=True, inline="always")
def _add(items: NDArray, index: NDArray, sizes: NDArray, number: int, s: int, t: int, u: int, v: int) -> None:
    item = items[number]
    item["s"], item["t"], item["u"], item["v"], item["is_kept"] = s, t, u, v, False
    item["inside"] = item["outside"] = item["own"][MEMORY] = item["own"][WORDS] = item["own"][SUBSTRINGS] = (
        0.0
    )
    item["same_size"], sizes[t - s + v - u] = sizes[t - s + v - u], number
    index[t * (t + 1) // 2 + s, v * (v + 1) // 2 + u] = number


@cached(nogil=True, inline="always")
def is_null(item: Any) -> bool:
    return item["s"] == item["t"] or item["u"] == item["v"]


@cached(nogil=True, inline="always")
def size_of(item: Any) -> int:
    return item["t"] - item["s"] + item["v"] - item["u"]


@cached(nogil=True, inline="always")
def corner_of(item: Any, corner: int) -> tuple[int, int]:
    """The source and the target position of a corner of `item`.

    Corners 0 and 1 meet in a straight merge, and 2 and 3 in an inverted one.
    """
    return item["t"] if corner % 2 else item["s"], item["v"] if corner == 1 or corner == 2 else item["u"]


@cached(nogil=True, inline="always")
def log_scale(estimates: NDArray, item: Any) -> float:
    """The logarithm of what the item's probabilities are divided by."""
    return (
        estimates[0, 0, item["t"]]
        - estimates[0, 0, item["s"]]
        + estimates[1, 0, item["v"]]
        - estimates[1, 0, item["u"]]
    ) / 2


@cached(nogil=True)
def parse(seating: Seating, text: Text, sentence: int, weights: NDArray, beam: Beam, chart: Chart) -> int:
    """Fill the chart, and return the item of the whole pair, if there is one.

    `weights: (size, kind + 1)` multiply what each kind of origin gives. The last column is the discount.
    """
    n, m = text.offsets[:, sentence + 1] - text.offsets[:, sentence]
    items, index = chart.items, chart.numbers
    corners, sizes, estimates = chart.corners, chart.sizes, chart.estimates
    corners[:, : n + 1, : m + 1] = sizes[:] = NO_ITEM
    # Start from the phrase pairs that need no children, and estimate the outside scores from those.
    count = _seed(seating, text, sentence, weights, beam.phrase_length, chart)
    _estimate(chart, count, n, m)
    kept = 0
    for size in range(1, n + m + 1):
        for number in _survivors(items, sizes[size], estimates, beam):
            item = items[number]
            # Merge the item with each kept one that touches a corner, and add to their parent's inside.
            for corner in range(4):
                i, j = corner_of(item, corner)
                partner = corners[corner ^ 1, i, j] if size > 1 else NO_ITEM
                while partner != NO_ITEM:
                    other = items[partner]
                    s, t = min(item["s"], other["s"]), max(item["t"], other["t"])
                    u, v = min(item["u"], other["u"]), max(item["v"], other["v"])
                    parent = find(items, index, count, s, t, u, v)
                    if parent == NO_ITEM and count < len(items):
                        _add(items, index, sizes, count, s, t, u, v)
                        parent, count = count, count + 1
                    weight = weights[t - s + v - u, STRAIGHT if corner < 2 else INVERTED]
                    items[parent]["inside"] += weight * item["inside"] * other["inside"]
                    partner = other["beside"][corner ^ 1]
            # Only now list it at its corners, so that each two items are merged once.
            for corner in range(4):
                i, j = corner_of(item, corner)
                item["beside"][corner], corners[corner, i, j] = corners[corner, i, j], number
            item["is_kept"], chart.kept[kept] = True, number
            kept += 1
    chart.counts[:] = count, kept
    goal = find(items, index, count, 0, n, 0, m)
    return goal if 0 < items[goal]["inside"] < np.inf else NO_ITEM


@cached(nogil=True)
def _survivors(items: NDArray, first: int, estimates: NDArray, beam: Beam) -> list[int]:
    """Prune the linked list of items that starts with `first`, by the threshold and the histogram."""
    numbers, best, number = [first][:0], -np.inf, first
    while number != NO_ITEM:
        item = items[number]
        item["priority"] = np.log(item["inside"]) + log_scale(estimates, item)
        if beam.look_ahead:
            source = estimates[0, 0, item["s"]] + estimates[0, 1, item["t"]]
            item["priority"] += min(source, estimates[1, 0, item["u"]] + estimates[1, 1, item["v"]])
        if is_null(item) or item["priority"] >= best + beam.threshold:
            best = max(best, item["priority"])
            numbers.append(number)
        number = item["same_size"]
    if not numbers or is_null(items[first]):
        return numbers
    # The best has risen on the way, so apply the threshold again, and then the histogram.
    least = best + beam.threshold
    if len(numbers) > beam.histogram:
        least = max(least, np.sort(np.array([items[each]["priority"] for each in numbers]))[-beam.histogram])
    return [each for each in numbers if items[each]["priority"] >= least]


@cached(nogil=True)
def _seed(seating: Seating, text: Text, sentence: int, weights: NDArray, longest: int, chart: Chart) -> int:
    """Add the items that the base measure or the memory gives. Returns one more than their number."""
    items, index, sizes, hashes, pairs = chart.items, chart.numbers, chart.sizes, chart.hashes, seating.pairs
    count = _seed_from_words(text, sentence, weights, chart)
    n, m = text.offsets[:, sentence + 1] - text.offsets[:, sentence]
    known = [[(0, 0)][:0], [(0, 0)][:0]]  # The spans of each side that some pair may have.
    for side, length in enumerate((n, m)):
        words = (text.words[1] if side else text.words[0])[text.offsets[side, sentence] :]
        for start in range(length + 1):
            for size in range(min(longest, length - start) + 1):
                if size:
                    hashes[side, start, size] = hashes[side, start, size - 1] * BASE + words[start + size - 1]
                if seating.sides[side, side_slot(hashes[side, start, size])]:
                    known[side].append((start, start + size))
    # Look up each pair of such spans among the memorised ones.
    for s, t in known[0]:
        for u, v in known[1]:
            size = t - s + v - u
            if (s == t or u == v) and size != 1:
                continue
            pair = pairs[place_of(pairs, pair_key(hashes[0, s, t - s], hashes[1, u, v - u]))]
            if pair["customers"] or pair["prior"] > 0:
                number = find(items, index, count, s, t, u, v)
                if number == NO_ITEM:
                    _add(items, index, sizes, count, s, t, u, v)
                    number, count = count, count + 1
                own = items[number]["own"]
                own[MEMORY] = weights[size, MEMORY] * (pair["customers"] - weights[size, -1] * pair["tables"])
                own[SUBSTRINGS] = weights[size, SUBSTRINGS] * pair["prior"]
            if count == len(items):
                return count
    return count


@cached(nogil=True)
def _seed_from_words(text: Text, sentence: int, weights: NDArray, chart: Chart) -> int:
    """Add the items that the base measure of words gives. Returns one more than their number.

    That is the geometric mean of Model 1 in both directions (DeNero et al. 2008), or a lone word's unigram.
    """
    items, index, sizes, count, longest = chart.items, chart.numbers, chart.sizes, 1, len(text.lengths) - 1
    n, m = text.offsets[:, sentence + 1] - text.offsets[:, sentence]
    source, target = (
        text.unigrams[0][text.offsets[0, sentence] :],
        text.unigrams[1][text.offsets[1, sentence] :],
    )
    lexicon = text.lexicon[text.cells[sentence] : text.cells[sentence] + n * m].reshape(n, m, 2)
    for s in range(n + 1):
        for u in range(m + 1):
            for t in range(s, min(s + longest, n) + 1):
                for v in range(u, min(u + longest, m) + 1):
                    probability = text.lengths[t - s, v - u]
                    if probability == 0 or count == len(items):
                        continue
                    if s == t or u == v:
                        probability *= target[u] if s == t else source[s]
                    else:
                        product = 1.0
                        for i in range(s, t):
                            total = 0.0
                            for j in range(u, v):
                                total += lexicon[i, j, 0]
                            product *= source[i] * total / (v - u)
                        for j in range(u, v):
                            total = 0.0
                            for i in range(s, t):
                                total += lexicon[i, j, 1]
                            product *= target[j] * total / (t - s)
                        probability *= np.sqrt(product)
                    _add(items, index, sizes, count, s, t, u, v)
                    items[count]["own"][WORDS] = weights[t - s + v - u, WORDS] * probability
                    count += 1
    return count


@cached(nogil=True)
def _estimate(chart: Chart, count: int, n: int, m: int) -> None:
    """The look-ahead (Neubig et al. 2012, section 4): the best way to cover each end of each side alone.

    The items' probabilities are then scaled.
    """
    # best: (side, start, length), the highest probability of any item with that span.
    items, estimates, best = chart.items, chart.estimates, np.zeros(chart.hashes.shape)
    for item in items[1:count]:
        item["inside"] = item["own"][MEMORY] + item["own"][WORDS] + item["own"][SUBSTRINGS]
        s, u = item["s"], item["u"]
        best[0, s, item["t"] - s] = max(best[0, s, item["t"] - s], item["inside"])
        best[1, u, item["v"] - u] = max(best[1, u, item["v"] - u], item["inside"])
    for side, length in enumerate((n, m)):
        # (position,): the Viterbi scores of covering the words before it, and those from it on.
        forward, backward, scores = estimates[side, 0], estimates[side, 1], np.log(best[side, : length + 1])
        forward[:] = backward[:] = -np.inf
        forward[0] = backward[length] = 0.0
        for step in range(1, length + 1):
            start = length - step
            for size in range(1, min(step + 1, len(scores[0]))):
                forward[step] = max(forward[step], forward[step - size] + scores[step - size, size])
                backward[start] = max(backward[start], backward[start + size] + scores[start, size])
    factors = np.exp(-estimates[:, 0, : max(n, m) + 1] / 4)  # Each stays within the range of a float.
    for item in items[1:count]:
        factor = (
            factors[0, item["t"]] / factors[0, item["s"]] * factors[1, item["v"]] / factors[1, item["u"]]
        ) ** 2
        item["inside"] *= factor
        for kind in (MEMORY, WORDS, SUBSTRINGS):
            item["own"][kind] *= factor
