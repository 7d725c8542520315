"""Beam sampling of the states of all words of many trees at once (Van Gael et al. 2008). It runs on the CPU.

Each word draws a slice below the probability of its present transition, and only transitions above the slice
may be chosen. The paper's pass from the root to the leaves is exact only on chains, so messages go up and
states come down.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

TOP = 0
"""The state above each tree's top word. It is in a group of its own, and emits nothing."""

_PAIRS_AT_ONCE = 2_000_000


@dataclass(frozen=True)
class Trees:
    """The dependency trees of a corpus. Each field is `(word,)`.

    Word 0 stands above all trees, and is its own parent.
    """

    parent: NDArray
    group: NDArray  # A word can only have the states of its group.

    @cached_property
    def levels(self) -> list[NDArray]:
        """The words of each depth from 1."""
        depth, above = np.zeros_like(self.parent), np.arange(len(self.parent))
        while above.any():
            depth, above = depth + (above > 0), self.parent[above]
        return [np.flatnonzero(depth == each) for each in range(1, depth.max() + 1)]


def states_by_group(groups: NDArray) -> tuple[NDArray, NDArray]:
    """`(group, slot)`: the states of each group, padded with TOP; and `(state,)`: the slot of each.

    A group has few of all states, so tables over words have a column for each slot and not for each state.
    """
    order = groups.argsort(kind="stable")
    slots = np.empty_like(order)
    slots[order] = np.arange(len(order)) - np.searchsorted(groups[order], groups[order])
    table = np.full((groups.max() + 1, slots.max() + 1), TOP)
    table[groups, slots] = np.arange(len(groups))
    return table, slots


def sample_states(
    trees: Trees,
    groups: NDArray,
    transitions: NDArray,
    emissions: NDArray,
    slices: NDArray,
    random: np.random.Generator,
) -> NDArray:
    """`(word,)`: sample all states at once, among the transitions that reach each word's `slices`.

    `groups` is `(state,)` and `transitions` is `(parent state, state)`. `emissions` is `(word, slot)`, in the
    slots of `states_by_group`.
    """
    table, slots = states_by_group(groups)
    candidates, width = table[trees.group], table.shape[1]
    is_own = groups[candidates] == trees.group[:, None]
    # The transitions from one group to another are sorted, so those above a slice are a run.
    size = groups.max() + 1
    keys = (2 * (groups[:, None] * size + groups) + 1 - transitions).ravel()
    order = keys.argsort()
    above, below = slots[np.array(np.divmod(order, len(groups)))]
    block = 2 * (trees.group[trees.parent] * size + trees.group)
    first = np.searchsorted(keys[order], block)
    counts = np.searchsorted(keys[order], block + 1 - slices, side="right") - first

    # (word, slot): from the leaves up, each word sends its parent the likelihood of its subtree.
    beliefs = np.where(is_own, np.log(emissions), -np.inf)
    for level in reversed(trees.levels):
        for words in np.array_split(level, 1 + counts[level].sum() // _PAIRS_AT_ONCE):
            rows = np.repeat(np.arange(len(words)), counts[words])
            pairs = np.arange(len(rows)) + (first[words] - counts[words].cumsum() + counts[words])[rows]
            own = _odds(beliefs[words])[rows, below[pairs]]
            messages = np.bincount(rows * width + above[pairs], own, len(words) * width)
            with np.errstate(divide="ignore"):
                np.add.at(beliefs, trees.parent[words], np.log(messages).reshape(len(words), width))
    # From the top down, sample each word's state given its parent's.
    states = np.full(len(trees.parent), TOP)
    for words in trees.levels:
        is_open = transitions[states[trees.parent[words], None], candidates[words]] >= slices[words, None]
        totals = _odds(np.where(is_open, beliefs[words], -np.inf)).cumsum(1)
        states[words] = candidates[words, (totals <= random.random((len(words), 1)) * totals[:, -1:]).sum(1)]
    return states


def _odds(beliefs: NDArray) -> NDArray:
    return np.exp(beliefs - beliefs.max(1, keepdims=True))
