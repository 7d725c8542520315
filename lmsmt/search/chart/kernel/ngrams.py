"""Joining the states of an n-gram model, as `tables/lm/fragments.py` does in tensors.

A seam is the place where two fragments meet. Scoring one after another would spend the time waiting for
memory, so all joins of a cell go through each step together, and a step asks for what the next will read.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from lmsmt.base.tensors.hashing import BASE
from lmsmt.base.tensors.jit import inlined, prefetch
from lmsmt.search.chart.kernel.layout import ZERO, Ngrams, Work

MEMO_BITS = 18


@inlined
def join_points(model: Ngrams, number: int, work: Work, row: int, count: int) -> None:
    """Join the states that model `number` has for the first `count` points.

    The new states go to the rows from `row` on, which may be among those joined, and the gains to the points.
    """
    # Keep the outer states. Most seams are crossed by no bigram, and so by nothing. List the others.
    states, seams, crossed = work.fragments, work.seams, 0
    for index in range(count):
        point, seam = work.points[index], seams[np.uint32(crossed)]
        one, other = (point.second, point.first) if model.is_backward else (point.first, point.second)
        before, after = states[one, number], states[other, number]
        seam.point, seam.before, seam.after = index, before.right, after.left
        seam.last, seam.first, point.gain = before.last, after.first, ZERO
        seam.key = (
            (np.int64(before.right) << 33) | (np.int64(after.left) << 2) | (2 * before.whole + after.whole)
        )
        crossed += (before.right > 0) & (after.left > 0) & _may_follow(model, before.last, after.first)
        joined = states[np.uint32(row + index), number]
        joined.left, joined.left_rest, joined.first = before.left, before.left_rest, before.first
        joined.right, joined.right_rest, joined.last = after.right, after.right_rest, after.last
        joined.whole = False
    for index in range(crossed):
        prefetch(model.memo, _memo_slot(seams[index].key))

    # Many seams have been met before. Fetch what the new ones need, in two rounds.
    new = 0
    for index in range(crossed):
        work.new_seams[np.uint32(new)] = index
        new += model.memo[_memo_slot(seams[index].key)].key != seams[index].key
    for index in range(new):
        _fetch_first_ngrams(model, seams[work.new_seams[index]])
    for index in range(new):
        _fetch_next_ngrams(model, seams[work.new_seams[index]])

    # An n-gram across the seam adds its gain. One that covers all of a string may lengthen the outer state.
    for index in range(crossed):
        seam, found = seams[index], model.memo[_memo_slot(seams[index].key)]
        if found.key != seam.key:
            _cross(model, seam, found, work.ngrams)
        joined = states[np.uint32(row + seam.point), number]
        work.points[seam.point].gain, joined.whole = found.gain, found.whole
        joined.left_rest = found.left_rest if found.left > joined.left else joined.left_rest
        joined.right_rest = found.right_rest if found.right > joined.right else joined.right_rest
        joined.left, joined.right = max(joined.left, found.left), max(joined.right, found.right)


@inlined
def _may_follow(model: Ngrams, word: int, following: int) -> bool:
    """Whether the Bloom filter holds the bigram. It never misses one that the model has."""
    bit = uint64(((np.int64(word) << 32) + following) * BASE) >> model.bigram_shift
    return (model.bigrams[bit >> uint64(6)] >> (bit & uint64(63))) & uint64(1) != 0


@inlined
def _memo_slot(key: int) -> np.uint64:
    return uint64(key * BASE) >> uint64(64 - MEMO_BITS)


@inlined
def _fetch_first_ngrams(model: Ngrams, seam: Any) -> None:
    """Ask for the bigram across a seam, and for the way to the longer n-grams."""
    for slot in _slots(model, _edge(np.int64(seam.last) + 1, seam.first)):
        prefetch(model.keys, slot)
        prefetch(model.children, slot)
    for slot in _slots(model, _edge(seam.before, seam.first)):
        prefetch(model.keys, slot)
    prefetch(model.suffix, seam.before)
    prefetch(model.words[min(1, len(model.words) - 1)], seam.after)


@inlined
def _fetch_next_ngrams(model: Ngrams, seam: Any) -> None:
    """Find the bigram across a seam, and ask for its gain and for the n-grams with one more word."""
    bigram = _child(model, np.int64(seam.last) + 1, seam.first)
    prefetch(model.gain, bigram)
    prefetch(model.left_state, bigram * (seam.key >> 1 & 1))
    prefetch(model.right_state, bigram * (seam.key & 1))
    if seam.after >= model.first_nodes[2]:
        for slot in _slots(model, _edge(bigram, model.words[1, seam.after])):
            prefetch(model.keys, slot)
    if seam.before >= model.first_nodes[3]:
        shorter = model.suffix[seam.before]
        prefetch(model.suffix, shorter)
        for slot in _slots(model, _edge(shorter, seam.first)):
            prefetch(model.keys, slot)


@inlined
def _cross(model: Ngrams, seam: Any, found: Any, ngrams: NDArray) -> None:
    """Fill the memo's row `found` from all n-grams that have words on both sides of `seam`."""
    # `ngrams[k]` starts as the suffix of k words of the first state.
    longest = len(model.words)
    first_length, second_length = (
        min(_length(model, seam.before), longest),
        min(_length(model, seam.after), longest),
    )
    first_is_whole, second_is_whole = seam.key & 2 != 0, seam.key & 1 != 0
    ngrams[first_length] = seam.before
    for taken in range(first_length - 1, 1, -1):
        ngrams[taken] = model.suffix[ngrams[taken + 1]]
    ngrams[1] = seam.last + 1

    gain, left, right, alive = ZERO, 0, 0, first_length
    for reach in range(second_length):
        # Extend the suffixes by one more word, the shortest first. No n-gram ends in one that is absent.
        word, alive = model.words[reach, seam.after] if reach else seam.first, min(alive, longest - reach)
        for taken in range(1, alive + 1):
            ngrams[taken] = _child(model, ngrams[taken], word)
            if ngrams[taken] == 0:
                alive = taken - 1
                break
        if alive == 0:
            break
        for taken in range(alive, 0, -1):
            gain += model.gain[ngrams[taken]]
        if first_is_whole and alive == first_length:
            left = max(left, model.left_state[ngrams[alive]])
        if second_is_whole and reach + 1 == second_length:
            right = model.right_state[ngrams[alive]]

    found.key, found.gain, found.left, found.right = seam.key, gain, left, right
    found.left_rest, found.right_rest = model.left_rest[left], model.right_rest[right]
    found.whole = seam.key & 3 == 3 and left == right and _length(model, left) == first_length + second_length


@inlined
def _length(model: Ngrams, node: int) -> int:
    """How many words an n-gram has. Nodes are numbered by length."""
    length = 0
    for order in range(1, len(model.words) + 2):
        length += node >= model.first_nodes[order]
    return length


@inlined
def _child(model: Ngrams, node: Any, word: int) -> int:
    """The node of an n-gram with one more word, or 0."""
    key = _edge(node, word)
    one, other = _slots(model, key)
    slot = one if model.keys[one] == key else other
    return model.children[slot] if model.keys[slot] == key else 0


@inlined
def _edge(node: Any, word: Any) -> Any:
    return (np.int64(node) << 32) + np.int64(word)


@inlined
def _slots(model: Ngrams, key: int) -> tuple[np.uint64, np.uint64]:
    """The two slots of the hash table in which a key may lie."""
    return uint64(key * model.multipliers[0]) >> model.shift, uint64(
        key * model.multipliers[1]
    ) >> model.shift
