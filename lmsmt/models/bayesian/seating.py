"""The Chinese restaurant: which phrase pairs are memorised, at which tables, and what each table was made of.

A table that was made of two smaller pairs has one customer at a table of each. So when its own last customer
leaves, those two leave as well.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.tensors.jit import cached

MEMORY, WORDS, SUBSTRINGS, STRAIGHT, INVERTED = range(5)
"""Where a phrase pair comes from: an existing table, either part of the base measure, or two smaller
pairs."""
CUSTOMERS, TABLES = 5, 6  # With the kinds of tables, these are the columns of `Seating.totals`.
NO_TABLE = NO_KEY = 0
UNSEATED = -1  # The room of an inner node of the flat model, which is not memorised.
SIDE_BITS = 22

PAIR = np.dtype(
    [
        ("key", "i8"),
        ("customers", "i4"),
        ("tables", "i4"),
        ("first", "i4"),  # The head of its list of tables.
        ("posterior", "f4"),  # The mean of the spans that it came from.
        ("prior", "f8"),  # Its probability by the co-occurrence of substrings.
        ("novel", "f8"),  # The log of its latest probability under the base measure.
    ],
    align=True,
)
TABLE = np.dtype(
    [
        ("key", "i8"),
        *(
            (name, "i4")
            for name in ("size", "left", "right", "next", "previous", "source_slot", "target_slot")
        ),
        *((name, "i2") for name in ("kind", "room", "source_length", "target_length")),
    ],
    align=True,
)


class Seating(NamedTuple):
    """The sampler's state. A room is the Chinese restaurant of one Pitman-Yor process."""

    pairs: NDArray  # A hash table of PAIR, with linear probing.
    tables: NDArray  # Of TABLE. The free ones form a list.
    sides: NDArray  # (2, slot): how many tables have a source or a target phrase of each slot, as a filter
    totals: NDArray  # (room, column)
    parameters: NDArray  # (room, 2): discount and strength
    usage: NDArray  # The first free table, how many are free, and how many places of `pairs` are taken.
    roots: NDArray  # (sentence,): its table

    @classmethod
    def empty(cls, sentences: int, rooms: int) -> "Seating":
        pairs, tables, sides = np.zeros(16, PAIR), np.zeros(1, TABLE), np.zeros((2, 2**SIDE_BITS), np.int32)
        parameters, totals = np.tile([0.5, 1.0], (rooms, 1)), np.zeros((rooms, TABLES + 1), np.int64)
        return cls(
            pairs, tables, sides, totals, parameters, np.zeros(3, np.int64), np.zeros(sentences, np.int32)
        )

    def with_room_for(self, more: int) -> "Seating":
        """This seating, grown if need be to have space for `more` new tables and pairs."""
        pairs, tables, usage = self.pairs, self.tables, self.usage.copy()
        if usage[1] < more:
            old, added = len(tables), max(more, len(tables) // 2)
            tables = np.concatenate([tables, np.zeros(added, TABLE)])
            tables["next"][old:] = [*range(old + 1, old + added), usage[0]]
            usage[:2] = old, usage[1] + added
        if 2 * (usage[2] + more) > len(pairs):
            alive = pairs[(pairs["customers"] > 0) | (pairs["prior"] > 0)]
            pairs, usage[2] = np.zeros(1 << (3 * (len(alive) + more)).bit_length(), PAIR), len(alive)
            _insert_all(pairs, alive)
        return self._replace(pairs=pairs, tables=tables, usage=usage)


@cached(nogil=True, inline="always")
def pair_key(source_hash: int, target_hash: int) -> int:
    key = source_hash * 0x2545F4914F6CDD1D
    return ((key ^ (key >> 29)) + target_hash) * 0x369DEA0F31A53F85 | 1


@cached(nogil=True, inline="always")
def side_slot(phrase_hash: int) -> int:
    return (phrase_hash * 0x2545F4914F6CDD1D >> (64 - SIDE_BITS)) & (2**SIDE_BITS - 1)


@cached(nogil=True, inline="always")
def place_of(pairs: NDArray, key: int) -> int:
    """Where the pair is, or the empty place where it would go."""
    place = (key >> 24) & (len(pairs) - 1)
    while pairs[place]["key"] != key and pairs[place]["key"] != NO_KEY:
        place = (place + 1) & (len(pairs) - 1)
    return place


@cached()
def _insert_all(pairs: NDArray, new: NDArray) -> None:
    for each in new:
        pairs[place_of(pairs, each["key"])] = each


@cached()
def add_priors(seating: Seating, source_hashes: NDArray, target_hashes: NDArray, priors: NDArray) -> None:
    """Add phrase pairs with their `priors` by co-occurrence. They stay, with or without customers."""
    for row in range(len(priors)):
        seating.pairs[_claim(seating, pair_key(source_hashes[row], target_hashes[row]))]["prior"] = priors[
            row
        ]
        seating.sides[0, side_slot(source_hashes[row])] += 1
        seating.sides[1, side_slot(target_hashes[row])] += 1


@cached()
def _claim(seating: Seating, key: int) -> int:
    """The place of a pair, which is added if it is new."""
    place = place_of(seating.pairs, key)
    seating.usage[2] += seating.pairs[place]["key"] == NO_KEY
    seating.pairs[place]["key"] = key
    return place


@cached()
def seat(seating: Seating, nodes: NDArray, seed: int) -> int:
    """Add the NODE records of one derivation, whose children follow their parents.

    Returns the root's table.
    """
    np.random.seed(seed)
    tables, placed = seating.tables, np.zeros(len(nodes) + 1, np.int32)  # The last stands for no child.
    for number in range(len(nodes) - 1, -1, -1):
        node = nodes[number]
        if node["kind"] == MEMORY:
            placed[number] = _existing_table(seating, node["key"], seating.parameters[node["room"], 0])
        else:
            placed[number] = _new_table(seating, node, placed[node["left"]], placed[node["right"]])
        tables[placed[number]]["size"] += 1
        if node["room"] != UNSEATED:
            seating.totals[node["room"], CUSTOMERS] += 1
        if node["key"] != NO_KEY:
            pair = seating.pairs[_claim(seating, node["key"])]
            pair["customers"] += 1
            pair["posterior"] += (node["posterior"] - pair["posterior"]) / pair["customers"]
            pair["novel"] = node["novel"]
    return placed[0]


@cached()
def _existing_table(seating: Seating, key: int, discount: float) -> int:
    """Sample one of the tables that serve a pair, in proportion to its customers less the discount."""
    pair, tables = seating.pairs[_claim(seating, key)], seating.tables
    table, rest = pair["first"], np.random.random() * (pair["customers"] - discount * pair["tables"])
    while rest >= tables[table]["size"] - discount and tables[table]["next"] != NO_TABLE:
        rest -= tables[table]["size"] - discount
        table = tables[table]["next"]
    return table


@cached()
def _new_table(seating: Seating, node: Any, left: int, right: int) -> int:
    """Open a table for `node`, whose children sit at `left` and `right`, and put it in its pair's list."""
    number = seating.usage[0]
    table = seating.tables[number]
    seating.usage[0] = table["next"]
    seating.usage[1] -= 1
    table["key"], table["kind"], table["room"] = node["key"], node["kind"], node["room"]
    table["source_length"], table["target_length"] = node["source_length"], node["target_length"]
    table["source_slot"], table["target_slot"] = node["source_slot"], node["target_slot"]
    table["left"], table["right"], table["next"], table["previous"] = left, right, NO_TABLE, NO_TABLE
    _count(seating, table, 1)
    if node["key"] != NO_KEY:
        pair = seating.pairs[_claim(seating, node["key"])]
        table["next"] = pair["first"]
        seating.tables[pair["first"]]["previous"] = pair["first"] = number
    return number


@cached()
def _count(seating: Seating, table: Any, step: int) -> None:
    """Add `step` to all counts of tables that include `table`."""
    seating.totals[max(table["room"], 0), table["kind"]] += step
    if table["room"] != UNSEATED:
        seating.totals[table["room"], TABLES] += step
    if table["key"] != NO_KEY:
        seating.pairs[_claim(seating, table["key"])]["tables"] += step
        seating.sides[0, table["source_slot"]] += step
        seating.sides[1, table["target_slot"]] += step


@cached()
def remove(seating: Seating, sentences: NDArray) -> None:
    """Take out the derivations of these sentences."""
    tables, leaving = seating.tables, [seating.roots[each] for each in sentences]
    seating.roots[sentences] = NO_TABLE
    while leaving:
        number = leaving.pop()
        if number == NO_TABLE:
            continue
        table = tables[number]
        # One customer leaves the table.
        table["size"] -= 1
        if table["room"] != UNSEATED:
            seating.totals[table["room"], CUSTOMERS] -= 1
        if table["key"] != NO_KEY:
            seating.pairs[_claim(seating, table["key"])]["customers"] -= 1
        if table["size"] > 0:
            continue
        # The table is empty: unlink it, free it, and let the customers of its children leave too.
        _count(seating, table, -1)
        if table["key"] != NO_KEY:
            tables[table["next"]]["previous"] = table["previous"]
            if table["previous"] == NO_TABLE:
                seating.pairs[_claim(seating, table["key"])]["first"] = table["next"]
            else:
                tables[table["previous"]]["next"] = table["next"]
        table["next"], seating.usage[0] = seating.usage[0], number
        seating.usage[1] += 1
        leaving.append(table["left"])
        leaving.append(table["right"])


@cached()
def unfold(seating: Seating, source_offsets: NDArray, target_offsets: NDArray) -> NDArray:
    """`(node, 6)`: the four ends of each node of all derivations, the place of its pair or -1, and if it is a
    leaf.

    Below a pair that came from memory lie the nodes that its table was made of.
    """
    tables, count = seating.tables, 0
    found = np.empty((2 * (source_offsets[-1] + target_offsets[-1]), 6), np.int64)
    pending = [
        (root, source_offsets[row], target_offsets[row]) for row, root in enumerate(seating.roots) if root
    ]
    while pending:
        number, source, target = pending.pop()
        table = tables[number]
        place = place_of(seating.pairs, table["key"]) if table["key"] != NO_KEY else -1
        ends = source + table["source_length"], target + table["target_length"]
        found[count] = source, ends[0], target, ends[1], place, np.int64(table["left"] == NO_TABLE)
        count += 1
        if table["left"] != NO_TABLE:
            left, right, inverted = tables[table["left"]], tables[table["right"]], table["kind"] == INVERTED
            pending.append((table["left"], source, target + right["target_length"] * inverted))
            pending.append(
                (
                    table["right"],
                    source + left["source_length"],
                    target + left["target_length"] * (not inverted),
                )
            )
    return found[:count]
