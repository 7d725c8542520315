"""The compiled kernel of `nbest.best_strings`.

The n-best lists come from the lazy algorithm of Huang and Chiang (2005). Each hypothesis has a heap of
candidates, which pair an edge with a string of each child, and makes its next string only when asked. Ties go
to the earlier edge and then to the lower ranks, as in the tensor form.
"""

from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.tensors.compiled import counting_sort
from lmsmt.base.tensors.hashing import BASE, MIXERS
from lmsmt.base.tensors.jit import entry_point, inlined
from lmsmt.contract.inputs import Options
from lmsmt.search.forest.hypergraph import NO_CHILD, NO_OPTION, Attempts, Steps

# The next string of a hypothesis is a row, or one of these. Row 0 is the empty string of NO_CHILD.
_UNKNOWN, _NONE = -1, -2
_STRING = np.dtype(
    [
        ("hash", "i8"),
        ("power", "i8"),
        ("gap", "f4"),
        *((each, "i4") for each in ("edge", "first", "second", "next")),
    ]
)
_CANDIDATE = np.dtype([("order", "i8"), ("gap", "f4"), ("edge", "i4"), ("first", "i4"), ("second", "i4")])
_NODE = np.dtype([(each, "i4") for each in ("best", "last", "count", "heap", "size", "room", "is_used")])
_RANK_BITS = 14  # A candidate's `order` packs its edge and both ranks.


class _Graph(NamedTuple):
    offsets: NDArray  # (hypothesis + 1,): where each one's edges start in `rows`
    rows: NDArray
    gap: NDArray  # (edge,): the Viterbi gap
    option: NDArray
    first: NDArray
    second: NDArray
    words: NDArray  # Those of all options.
    word_offsets: NDArray
    seams: NDArray  # (option, gap)


class _Search(NamedTuple):
    size: int
    nodes: NDArray  # (hypothesis,) _NODE
    strings: NDArray  # (string,) _STRING
    heaps: NDArray  # (place,) _CANDIDATE: those of one sentence
    seen: NDArray  # A hash table of the strings of one sentence.
    stack: NDArray  # The hypotheses that owe a string.
    used: NDArray  # How many strings and places there are, and the sentence's first string.


def best_strings(
    scores: Tensor, roots: Tensor, attempts: list[Attempts], sentence_of: Tensor, options: Options, size: int
) -> tuple[Steps, Tensor, Tensor]:
    edges, words = Attempts.concatenate(attempts), options.target.words
    rows, offsets = counting_sort(edges.head.numpy(), len(scores))
    gaps = (scores[edges.head] - edges.score).clamp_(min=0)
    columns = (
        gaps,
        edges.step.option,
        edges.step.first,
        edges.step.second,
        words.values,
        words.offsets,
        options.seams,
    )
    graph = _Graph(offsets, rows, *(each.contiguous().numpy() for each in columns))

    # Start again with more room whenever an array is full.
    room, string_room = 64 * size + 4096, 8 * size * len(roots)
    found, sentence = np.empty((2, size * len(roots)), np.int64)
    while True:
        nodes, strings = np.full(len(scores), _UNKNOWN, _NODE), np.empty(string_room + room, _STRING)
        strings[0], nodes[NO_CHILD]["best"] = (0, 1, 0, 0, 0, 0, _NONE), 0
        seen, stack = np.zeros((2 << room.bit_length(), 2), np.int64), np.empty(len(scores) + 1, np.int32)
        search = _Search(size, nodes, strings, np.empty(room, _CANDIDATE), seen, stack, np.array([1, 0, 0]))
        if (count := _collect(graph, search, roots.numpy(), found, sentence)) >= 0:
            break
        room, string_room = 4 * room, 2 * string_room

    strings = strings[: search.used[0]]
    edge, first, second = (
        torch.from_numpy(strings[each].astype(np.int64)) for each in ("edge", "first", "second")
    )
    steps = Steps(edges.step.cell[edge], edges.step.option[edge], first, second, edges.step.inverted[edge])
    steps[:1].assign(steps.blank(1))
    below = torch.from_numpy(strings["gap"][found[:count]])
    return steps, torch.from_numpy(found[:count]), scores[roots[torch.from_numpy(sentence[:count])]] - below


@entry_point
def _collect(graph: _Graph, search: _Search, roots: NDArray, found: NDArray, sentence: NDArray) -> int:
    """Write the strings of each root and their sentences, and count them, or give -1 for lack of room."""
    count = 0
    for number in range(len(roots)):
        search.used[1], search.used[2] = 0, search.used[0]
        string = -1
        for rank in range(search.size):
            if roots[number] != NO_CHILD and not _make_string(graph, search, roots[number]):
                return -1
            string = search.strings[string].next if rank else search.nodes[roots[number]].best
            if string < 0:
                break
            found[count], sentence[count] = string, number
            count += 1
    return count


@inlined
def _make_string(graph: _Graph, search: _Search, root: int) -> bool:
    """Give `root` its next string, or the mark that it has no more. Say whether there was room."""
    depth, search.stack[0] = 1, root
    while depth:
        head = search.stack[depth - 1]
        node = search.nodes[head]
        if node.heap == _UNKNOWN and not _open(graph, search, head):
            return False
        if node.size == 0 or node.count == search.size:
            search.strings[node.last].next, depth = _NONE, depth - 1
            continue

        # The top candidate needs its children's strings, and once it has been used, their successors.
        top = search.heaps[node.heap]
        owing = _missing_child(graph, search, top, node.is_used)
        if owing != NO_CHILD:
            search.stack[depth], depth = owing, depth + 1
        elif node.is_used:
            if not _replace_top(graph, search, node):
                return False
        elif search.used[0] == len(search.strings) or 2 * (search.used[0] - search.used[2]) > len(
            search.seen
        ):
            return False
        else:
            node.is_used = True
            depth -= _add_string(graph, search, head, top)
    return True


@inlined
def _open(graph: _Graph, search: _Search, head: int) -> bool:
    """Give a hypothesis its heap, with the best strings of the children of each edge. Those lose nothing."""
    node, edges = search.nodes[head], graph.rows[graph.offsets[head] : graph.offsets[head + 1]]
    node.count = node.size = node.room = node.is_used = node.heap = 0
    if not _move_heap(search, node, len(edges) + 4):
        return False
    for edge in edges:
        _push(search, node, graph.gap[edge], edge << 2 * _RANK_BITS, edge, _UNKNOWN, _UNKNOWN)
    return True


@inlined
def _missing_child(graph: _Graph, search: _Search, top: Any, is_used: bool) -> int:
    """A child that must first make a string for the candidate `top`, or NO_CHILD."""
    first, second = graph.first[top.edge], graph.second[top.edge]
    if is_used:
        if search.strings[top.second].next == _UNKNOWN:
            return second
        is_leading = top.order & (1 << _RANK_BITS) - 1 == 0  # Only then does the first child move on.
        return first if is_leading and search.strings[top.first].next == _UNKNOWN else NO_CHILD
    if top.first == _UNKNOWN:
        top.first = search.nodes[first].best
    if top.second == _UNKNOWN:
        top.second = search.nodes[second].best
    return first if top.first == _UNKNOWN else second if top.second == _UNKNOWN else NO_CHILD


@inlined
def _add_string(graph: _Graph, search: _Search, head: int, top: Any) -> bool:
    """Append the string of the candidate `top` to those of `head`, unless it has those words already."""
    row, node = search.used[0], search.nodes[head]
    string = search.strings[row]
    _spell(graph, graph.option[top.edge], search.strings[top.first], search.strings[top.second], string)

    # A slot is free if it was last filled for an earlier sentence.
    key = (string.hash ^ string.hash >> 31) * MIXERS[0] + head * MIXERS[1]
    slot = key >> 32 & len(search.seen) - 1
    while search.seen[slot, 1] == search.used[2]:
        if search.seen[slot, 0] == key:
            return False
        slot = slot + 1 & len(search.seen) - 1
    search.seen[slot, 0], search.seen[slot, 1] = key, search.used[2]

    string.gap, string.edge, string.next = top.gap, top.edge, _UNKNOWN
    string.first, string.second = top.first, top.second
    if node.count:
        search.strings[node.last].next = row
    else:
        node.best = row
    node.last, node.count, search.used[0] = row, node.count + 1, row + 1
    return True


@inlined
def _spell(graph: _Graph, option: int, first: Any, second: Any, string: Any) -> None:
    """Hash a new string. An option's words follow the children, or surround them if it has seams."""
    start = end = 0
    if option != NO_OPTION:
        start, end = graph.word_offsets[option], graph.word_offsets[option + 1]
    code, power, word = 0, 1, start
    for part in range(3):
        has_seam = option != NO_OPTION and part < graph.seams.shape[1]
        while word < (end if part == 2 else start + graph.seams[option, part] if has_seam else start):
            mixed = (graph.words[word] + 1) * MIXERS[0]
            code, power, word = code * BASE + (mixed ^ mixed >> 29), power * BASE, word + 1
        if part < 2:
            child = second if part else first
            code, power = code * child.power + child.hash, power * child.power
    string.hash, string.power = code, power


@inlined
def _replace_top(graph: _Graph, search: _Search, node: Any) -> bool:
    """Replace the used top of a heap by the candidates with the next string of either child."""
    top = search.heaps[node.heap]
    order, edge, first, second = top.order, top.edge, top.first, top.second
    _pop(search, node)
    node.is_used = False
    if node.size + 2 > node.room and not _move_heap(search, node, 2 * node.room):
        return False
    first_rank, second_rank = order >> _RANK_BITS & (1 << _RANK_BITS) - 1, order & (1 << _RANK_BITS) - 1
    for side in range(1 if second_rank else 2):
        one, other = (search.strings[first].next, second) if side else (first, search.strings[second].next)
        # A pair with a large product of ranks has too many better ones.
        if min(one, other) >= 0 and (first_rank + 1 + side) * (second_rank + 2 - side) <= 2 * search.size:
            gap = graph.gap[edge] + search.strings[one].gap + search.strings[other].gap
            _push(search, node, gap, order + (1 << _RANK_BITS * side), edge, one, other)
    return True


@inlined
def _move_heap(search: _Search, node: Any, room: int) -> bool:
    """Give a heap `room` new places, and say whether there were so many."""
    start = search.used[1]
    if start + room > len(search.heaps):
        return False
    for place in range(node.size):
        search.heaps[start + place] = search.heaps[node.heap + place]
    node.heap, node.room, search.used[1] = start, room, start + room
    return True


@inlined
def _comes_before(gap: np.float32, order: int, other: Any) -> bool:
    return (gap < other.gap) | ((gap == other.gap) & (order < other.order))


@inlined
def _push(
    search: _Search, node: Any, gap: np.float32, order: int, edge: int, first: int, second: int
) -> None:
    heap, place = search.heaps[node.heap :], np.int64(node.size)
    node.size += 1
    while place and _comes_before(gap, order, heap[place - 1 >> 1]):
        heap[place] = heap[place - 1 >> 1]
        place = place - 1 >> 1
    own = heap[place]
    own.gap, own.order, own.edge, own.first, own.second = gap, order, edge, first, second


@inlined
def _pop(search: _Search, node: Any) -> None:
    node.size -= 1
    heap, place = search.heaps[node.heap :], np.int64(0)
    last = heap[node.size]
    while 2 * place + 1 < node.size:
        left, right = heap[2 * place + 1], heap[2 * place + 2]
        child = 2 * place + 1 + np.int64(_comes_before(right.gap, right.order, left))
        if not _comes_before(heap[child].gap, heap[child].order, last):
            break
        heap[place], place = heap[child], child
    heap[place] = last
