"""The compiled kernels of the functions of `fragments.py` that have the same names.

A seam is the place where two fragments meet: the right state of one, and the left state of the next. Scoring
seams one by one would spend its time waiting for memory. Most seams recur, so their results are kept in a
memo. The new ones advance together, one n-gram at a time and without a branch, which lets the processor fetch
many entries at once.
"""

import threading
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import torch
from numba import uint64
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.compiled import arrays_of, look_up_all
from lmsmt.base.tensors.hashing import BASE
from lmsmt.base.tensors.jit import cached
from lmsmt.tables.lm.fragments import Fragments
from lmsmt.tables.lm.model import NgramModel

_BLOCK = 2048
_MEMO_BITS = 17
_KEY, _GAIN, _STATES = range(3)  # The columns of a memo. The last holds both states, and `whole` as its sign.

_threads = threading.local()


def scan_fragments(model: NgramModel, words: Tensor, offsets: Tensor) -> Any:
    if words.dtype != torch.int64 or (len(offsets) > 1 and int(offsets.diff().min()) < 1):
        return NotImplemented
    arrays = model.gain.numpy(), words.contiguous().numpy(), offsets.contiguous().numpy()
    return tuple(map(torch.from_numpy, _scan(arrays_of(model.children_table), model.order, *arrays)))


@cached(nogil=True)
def _scan(
    table: tuple[Any, ...], order: int, gain: NDArray, words: NDArray, offsets: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The three `(fragment,)` results of `scan_fragments`. Only the n-grams that exist are extended."""
    # Each is (word,): the longest n-gram so far that ends there, the summed gains, and the words before it.
    longest, gains, position = (
        (words + 1).astype(np.int32),
        gain[words + 1],
        np.zeros(len(words) + 1, np.int64),
    )
    for row in range(len(offsets) - 1):
        for word in range(offsets[row], offsets[row + 1]):
            position[word] = word - offsets[row]
    is_prefix, ends, keys = position[:-1] == 0, np.arange(len(words)), np.empty(len(words), np.int64)

    # `ends` lists the words at which the n-grams of the last order end.
    count = len(words)
    for length in range(2, order + 1):
        asked = 0
        for index in range(count):
            word = ends[index] + 1
            ends[asked], keys[asked] = (
                word,
                (np.int64(longest[word - 1]) << 32) + words[min(word, len(words) - 1)],
            )
            asked += position[word] > 0
        found, count = look_up_all(table, keys[:asked]), 0
        for index in range(asked):
            word = ends[count] = ends[index]
            longest[word], gains[word] = max(longest[word], found[index]), gains[word] + gain[found[index]]
            is_prefix[word] |= (found[index] > 0) & (position[word] + 1 == length)
            count += found[index] > 0

    scores, prefix = np.zeros(len(offsets) - 1, np.float32), np.zeros(len(offsets) - 1, np.int32)
    for row in range(len(scores)):
        for word in range(offsets[row], offsets[row + 1]):
            scores[row] += gains[word]
            prefix[row] = max(prefix[row], longest[word] * is_prefix[word])
    return scores, prefix, longest[offsets[1:] - 1]


def join_fragment_rows(
    model: NgramModel, first: Fragments, first_rows: Tensor, second: Fragments, second_rows: Tensor
) -> tuple[Tensor, Fragments]:
    """The `(fragment,)` gains and states of joining the named rows. Each thread has a memo for each model."""
    memos = vars(_threads).setdefault("memos", WeakKeyDictionary())
    if model not in memos:
        memos[model] = torch.zeros(1 << _MEMO_BITS, 4, dtype=torch.int64, device="cpu").numpy()
    trie = (
        model.words,
        model.last_word,
        model.suffix,
        model.length,
        model.gain,
        model.left_state,
        model.right_state,
    )
    halves = (first_rows, *first.columns()), (second_rows, *second.columns())
    arrays = (tuple(each.numpy() for each in group) for group in (trie, *halves))
    scores, *state = map(torch.from_numpy, _join(memos[model], arrays_of(model.children_table), *arrays))
    return scores, Fragments(*state)


@cached(nogil=True)
def _join(
    memo: NDArray,
    table: tuple[Any, ...],
    trie: tuple[Any, ...],
    first: tuple[Any, ...],
    second: tuple[Any, ...],
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """The gain, left state, right state and `whole` flag of each joined pair, as `(fragment,)` arrays."""
    first_rows, first_left, first_right, first_whole = first
    second_rows, second_left, second_right, second_whole = second
    size = len(first_rows)
    scores, whole = np.empty(size, np.int32), np.empty(size, np.bool_)
    left, right = np.empty(size, np.int32), np.empty(size, np.int32)
    keys, rows, new, spare = np.empty((4, _BLOCK + 1), np.int64)
    for start in range(0, size, _BLOCK):
        # Start from the outer states, and pack each seam into a key: the first's right state from bit 33, the
        # second's left state from bit 2, and their two `whole` flags below that.
        waiting = min(_BLOCK, size - start)
        for index in range(waiting):
            row = rows[index] = start + index
            one, other = uint64(first_rows[uint64(row)]), uint64(second_rows[uint64(row)])
            left[uint64(row)], right[uint64(row)] = first_left[one], second_right[other]
            key = (np.int64(first_right[one]) << 33) | (np.int64(second_left[other]) << 2)
            keys[index] = key | 2 * first_whole[one] | second_whole[other]
        while waiting:  # Where two seams of a block want one slot, the loser waits for another turn.
            for index in range(waiting):
                spare[index] = memo[_slot(keys[index]), _KEY]  # This only fetches them all.
            # Claim a slot for each key, and score the seams that the memo did not have.
            count = 0
            for index in range(waiting):
                key = new[uint64(count)] = keys[index]
                count += memo[_slot(key), _KEY] != key
                memo[_slot(key), _KEY] = key
            _remember(memo, table, trie, new[:count])
            # Read the results. `is_there` is a mask of all ones or none. Seams that lost their slot move up.
            count = 0
            for index in range(waiting):
                key, row = keys[index], uint64(rows[index])
                is_there = -int(memo[_slot(key), _KEY] == key)
                scores[row], states = memo[_slot(key), _GAIN], memo[_slot(key), _STATES] & is_there
                left[row] = max(left[row], (states >> 32) & 0x7FFFFFFF)
                right[row], whole[row] = max(right[row], states & 0x7FFFFFFF), states < 0
                keys[uint64(count)], rows[uint64(count)] = key, row
                count += 1 + is_there
            waiting = count
    return scores.view(np.float32), left, right, whole


@cached(nogil=True, inline="always")
def _slot(key: int) -> np.uint64:
    """The row of the memo in which a seam's key belongs."""
    return uint64(key * BASE) >> uint64(64 - _MEMO_BITS)


@cached(nogil=True)
def _remember(memo: NDArray, table: tuple[Any, ...], trie: tuple[Any, ...], seams: NDArray) -> None:
    """Score the `seams: (seam,)` keys, and write each result to the memo if the seam still has its slot.

    Most seams are crossed by no bigram, and so by nothing. A state of 0 stands for no change.
    """
    words, last_word = trie[:2]
    bigrams, crossed, count = np.zeros(len(seams), np.int64), np.empty(len(seams) + 1, np.int64), 0
    # Look up the bigram of the last word before each seam and the first word after it.
    for index in range(len(seams) if len(words) else 0):
        before, after = uint64(seams[index]) >> uint64(33), uint64((seams[index] >> 2) & 0x7FFFFFFF)
        bigrams[index] = ((last_word[before] + 1) * np.int64(before > 0) << 32) + words[0, after]
    found = look_up_all(table, bigrams)
    # Collect the seams that a bigram crosses, and store "no change" for all.
    for index in range(len(seams)):
        key = crossed[uint64(count)] = seams[index]
        bigrams[uint64(count)] = found[index]
        count += found[index] > 0
        if memo[_slot(key), _KEY] == key:
            memo[_slot(key), _GAIN] = memo[_slot(key), _STATES] = 0
    # Follow those few to their longer n-grams.
    gains, states = _cross(table, trie, crossed[:count], bigrams)
    for index in range(count):
        if memo[_slot(crossed[index]), _KEY] == crossed[index]:
            memo[_slot(crossed[index]), _GAIN], memo[_slot(crossed[index]), _STATES] = (
                gains[index],
                states[index],
            )


@cached(nogil=True)
def _cross(
    table: tuple[Any, ...], trie: tuple[Any, ...], seams: NDArray, bigrams: NDArray
) -> tuple[NDArray, NDArray]:
    """Two `(seam,)` arrays in the form of the memo: the bits of each seam's gain, and its packed states.

    `bigrams` starts with the node of the bigram that crosses each of `seams`.
    """
    words, _, suffix, length, gain, left_state, right_state = trie
    size, longest = len(seams), len(words)
    gains, (left, right) = np.zeros(size, np.float32), np.zeros((2, size), np.int64)
    ngrams = np.zeros((size, longest + 1), np.int32)  # The first string's suffixes by length, as they grow.
    first_length, second_length, after, word, active, live, nodes = np.empty((7, size + 1), np.int32)
    keys = np.empty(size, np.int64)
    # Unpack the keys, and follow the suffix links to fill `ngrams`, which is (seam, words from the first).
    for seam in range(size):
        nodes[seam], after[seam], active[seam] = seams[seam] >> 33, (seams[seam] >> 2) & 0x7FFFFFFF, seam
        first_length[seam], second_length[seam] = length[uint64(nodes[seam])], length[uint64(after[seam])]
    for dropped in range(longest - 1):
        for seam in range(size):
            # A forged model's length must not lead outside the table.
            ngrams[seam, uint64(min(max(first_length[seam] - dropped, 0), longest))] = nodes[seam]
            nodes[seam] = suffix[uint64(nodes[seam])]
    for seam in range(size):
        ngrams[seam, 1] = bigrams[seam]
    alive, count = first_length.copy(), size  # How many of the suffixes some n-gram has continued so far.

    # Take in one more word of the second string in each round. `active` lists the seams that go on.
    for reach in range(longest):
        known, waiting = int(reach == 0), 0
        for index in range(count):
            own = live[uint64(waiting)] = active[index]
            word[uint64(own)] = words[reach, uint64(after[uint64(own)])]
            waiting += alive[uint64(own)] > known
        # Extend each suffix by that word, the shortest first. In the first round the bigram is known.
        for taken in range(known + 1, longest + 1):
            for index in range(waiting):
                keys[index] = (np.int64(ngrams[uint64(live[index]), taken]) << 32) + word[uint64(live[index])]
            found, remaining = look_up_all(table, keys[:waiting]), 0
            for index in range(waiting):
                own = live[uint64(remaining)] = live[index]
                ngrams[uint64(own), taken] = found[index]
                # No longer n-gram can end in one that is absent.
                alive[uint64(own)] = min(alive[uint64(own)], taken - 1 + found[index])
                remaining += alive[uint64(own)] > taken
            waiting = remaining
        # Drop the seams of which no n-gram goes on.
        remaining = 0
        for index in range(count):
            own = active[uint64(remaining)] = active[index]
            remaining += alive[uint64(own)] > 0
        # Add the gains of this round's n-grams. One that covers all of a string may lengthen a state.
        count, remaining = remaining, 0
        for index in range(count):
            seam = uint64(active[index])
            for taken in range(longest - reach, 0, -1):  # The order in which the tensor form adds them.
                gains[seam] += gain[uint64(ngrams[seam, taken] & (taken - alive[seam] - 1) >> 31)]
            node = ngrams[seam, uint64(min(alive[seam], longest))]
            covers_first = (seams[seam] >> 1) & (alive[seam] == first_length[seam])
            covers_second = seams[seam] & (reach + 1 == second_length[seam])
            left[seam] = max(left[seam], left_state[uint64(node & -covers_first)])
            right[seam] = max(right[seam], right_state[uint64(node & -covers_second)])
            active[uint64(remaining)] = seam
            remaining += reach + 1 < second_length[seam]
        count = remaining
    # Pack both states into one number, whose sign is the flag `whole`.
    for seam in range(size):
        is_whole = (seams[seam] & 3 == 3) & (left[seam] == right[seam])
        is_whole &= length[uint64(left[seam])] == first_length[seam] + second_length[seam]
        left[seam] = (np.int64(is_whole) << 63) | (left[seam] << 32) | right[seam]
    return gains.view(np.int32), left
