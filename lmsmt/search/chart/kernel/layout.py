"""The arrays that the kernel works on. A row of a record array is read as `rows[index].field`."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

ZERO, NOTHING, UNLIMITED = np.float32(0), np.float32(-np.inf), np.float32(np.inf)
LOWEST = np.finfo(np.float32).min
BLANK, OPENING, CLOSING, FIRST_HYPOTHESIS = range(4)
"""The first rows of the hypotheses: no child, the start of the sentence, and its end."""


def _record(**fields: str) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


FRAGMENT = _record(left="u4", right="u4", first="u4", last="u4", left_rest="f4", right_rest="f4", whole="?")
"""The state of one n-gram model: that of `Fragments`, with its outermost words and its rest costs."""

SEAM = _record(key="i8", point="u4", before="u4", after="u4", last="u4", first="u4")
"""Where two such states meet: the right node of one, the left node of the other, and their inner words."""

CROSSING = _record(key="i8", gain="f4", left="u4", right="u4", left_rest="f4", right_rest="f4", whole="?")
"""What a seam gives. A state of 0 stands for no change."""

LEAF = _record(rest="f4", first_word="u4", last_word="u4")
"""A phrase pair as a hypothesis. The two target words are those of the boundary word model."""

GROUP = _record(start="i8", width="i8", option="i4", leaf="i4", size="i4")
"""The options of one span: `size` rows of the scores from `option` on, and of the leaves from `leaf` on."""

HYPOTHESIS = _record(
    key="i8",  # For recombination.
    score="f4",
    priority="f4",  # The score with the rest costs.
    as_left="f4",  # Its share of the log odds of an inversion, as the left half of a merge.
    as_right="f4",
    first_word="u4",
    last_word="u4",
    option="i4",  # As in `Steps`.
    first="u4",
    second="u4",
    cell="u4",
    number="u4",  # In the forest, or 0 if it lies on no derivation.
    inverted="?",
)

CELL = _record(
    best="u4",  # The row of its first hypothesis.
    size="i4",
    priority="f4",  # These five are those of its best hypothesis.
    as_left="f4",
    as_right="f4",
    first_word="u4",
    last_word="u4",
    source_as_left="f4",  # What the source words give to `as_left`.
    source_as_right="f4",
    group="i4",  # Its row of the groups, or -1.
    leaf_priority="f4",  # That of its best option.
    leaf="u4",
    corner="f4",  # The estimate of its best merge.
    promise="f4",  # That, with a guess at the words outside.
    gap="f4",  # Its max-marginal, less the best score.
    start="i8",
    width="i8",
)

SPLIT = _record(merge="f4", bonus="f4", corner="f4")
"""One way to build a cell: its merge score, that with the foreseen state scores, and its best estimate."""

POINT = _record(merge="f4", gain="f4", first="u4", second="u4", inverted="?")
"""Two hypotheses that may be joined, in target order."""

NODE = _record(
    score="f4", sentence="i4", start="i4", end="i4", option="i4", first="i4", second="i4", inverted="?"
)
"""A hypothesis of the forest that the kernel leaves."""

EDGE = _record(score="f4", head="i4", option="i4", first="i4", second="i4", inverted="?")


class Settings(NamedTuple):
    """The options of the search, as in `SearchConfig` and `Cells`."""

    beam: int
    candidates: int
    final_factor: int
    focus: bool
    threshold: np.float32
    max_inversion: int
    reach: int
    keeps_edges: bool


class Ngrams(NamedTuple):
    """An `NgramModel` with its weight, and what speeds it up."""

    weight: np.float32
    is_backward: bool
    marker_gain: np.float32
    markers: NDArray  # (2,) FRAGMENT: those of the rows OPENING and CLOSING
    leaves: NDArray  # (leaf,) FRAGMENT
    memo: NDArray  # (slot,) CROSSING
    bigrams: NDArray  # The bits of a Bloom filter, in words of 64.
    bigram_shift: np.uint64
    keys: NDArray  # The hash table of the trie's edges.
    children: NDArray
    multipliers: tuple[int, int]
    shift: np.uint64
    words: NDArray
    suffix: NDArray
    first_nodes: NDArray  # (length,): where the n-grams of each length start
    gain: NDArray
    left_state: NDArray
    right_state: NDArray
    left_rest: NDArray
    right_rest: NDArray


class BoundaryWords(NamedTuple):
    """The boundary word model with its weight. A system without one has zeros here."""

    weight: np.float32
    place: int  # How many n-gram models come before it among the features.
    bias: np.float32
    tables: tuple[NDArray, ...]  # The weights of each template.
    softplus: NDArray  # (2, knot)
    source: NDArray  # (word,)


class Batch(NamedTuple):
    """The sentences, and all that torch has scored. An array that is empty does not apply."""

    words: NDArray  # (sentence + 1,): where each starts among the batch's words
    slots: NDArray  # (sentence + 1,): where its cells start in the arrays that have a row for each slot
    group_offsets: NDArray  # (sentence + 1,)
    groups: NDArray  # (span,) GROUP
    option_scores: NDArray  # (option,)
    leaves: NDArray  # (leaf,) LEAF
    merges_by_width: NDArray  # (width, orientation): merge scores that depend on nothing else
    merge_offsets: NDArray  # (slot,): where the scores of each cell's splits start
    merge_scores: NDArray  # (merge,)
    walls: NDArray  # (word + 1, 3): running sums of ordered placeholders, tags and punctuation
    forbidden: NDArray  # (slot,)
    margins: NDArray  # (sentence,): how far below the best score the max-marginal of an open cell may lie
    thresholds: NDArray  # (slot,): from the max-marginals


class Work(NamedTuple):
    """The chart of the sentence at hand. The candidates of a cell lie in the last rows of `hypotheses`."""

    cells: NDArray  # (cell,) CELL
    splits: NDArray  # (cell, split) SPLIT
    hypotheses: NDArray  # (row,) HYPOTHESIS
    fragments: NDArray  # (row, model) FRAGMENT
    first_candidate: int
    outside: NDArray  # (2, position): guesses for the words before and after each position
    ranked: NDArray  # (2, split): by rank, and in their own order
    points: NDArray  # (point,) POINT
    point_scores: NDArray  # (point,)
    seams: NDArray  # (point,) SEAM
    new_seams: NDArray  # (point,)
    beam_rows: NDArray  # (rank,)
    beam_keys: NDArray
    beam_priorities: NDArray
    ngrams: NDArray  # (order,)


class Sentence(NamedTuple):
    """The sentence at hand."""

    number: int
    length: int
    first_word: int
    first_slot: int
    has_walls: bool


Models = tuple[Any, ...]
"""Always `MAX_MODELS` of `Ngrams`, so that the kernel compiles once. `Work.fragments` says how many count."""
