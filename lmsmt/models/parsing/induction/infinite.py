"""The infinite tree model (Finkel, Grenager and Manning 2007), sampled as in the paper's section 3.5.

Each group of states has a hierarchical Dirichlet process of its own. Induction has one group for all words,
and refinement has one for each old tag.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lmsmt.models.parsing.induction.trees import Trees, sample_states, states_by_group

_SMOOTHING = 0.01  # The paper's rho.
_ALPHA_PRIOR, _GAMMA_PRIOR = (2.0, 1.0), (1.0, 1.0)  # The shape and the rate of each.
_MOST_NEW = 8  # States that one sweep may open in a group. Hardly any later one is ever chosen.
_TINY = 1e-12


@dataclass
class InfiniteTreeModel:
    """A sampler of the hidden states of words in dependency trees, whose number is not fixed.

    `observations` are `(word, symbol)` counts, one table for each kind of symbol.
    """

    trees: Trees
    observations: Sequence[csr_array]
    states: NDArray  # (word,)
    random: np.random.Generator
    alpha: float = 2.0
    gamma: float = 1.0

    def __post_init__(self) -> None:
        self._weights = np.ones(self.states.max() + 1)  # The paper's beta, for each state.

    def sweep(self) -> None:
        """Sample all that the model has once."""
        # Drop the unused states, and count the (parent state, state) transitions of the others.
        used, first, self.states = np.unique(self.states, return_index=True, return_inverse=True)
        groups, size = self.trees.group[first], len(used)
        counts = np.bincount(
            self.states[self.trees.parent[1:]] * size + self.states[1:], minlength=size**2
        ).reshape(size, size)
        tables = self._tables(counts, self._weights[used])
        self._sample_concentrations(counts, tables, groups)

        # The states that a sweep may open get their shares of the rest of each stick now.
        kinds = np.arange(1, groups.max() + 1)
        breaks = self.random.beta(1, self.gamma, (len(kinds), _MOST_NEW))
        breaks[:, -1] = 1
        shares = breaks * np.cumprod(np.pad(1 - breaks[:, :-1], ((0, 0), (1, 0)), constant_values=1), axis=1)
        fresh = self.random.gamma(self.gamma, size=(len(kinds), 1)) * shares
        groups = np.concatenate([groups, kinds.repeat(_MOST_NEW)])
        # Sample the shared (state,) weights, and then the (parent state, state) transitions.
        self._weights = _within_groups(np.concatenate([self.random.gamma(tables), fresh.ravel()]), groups)
        transitions = _within_groups(
            self.random.gamma(np.pad(counts, (0, fresh.size)) + self.alpha * self._weights), groups
        )
        # (word,): beam sampling permits only the transitions above a random slice of the present one.
        slices = transitions[self.states[self.trees.parent], self.states] * self.random.uniform(
            1e-3, 1, len(self.states)
        )
        self.states = sample_states(
            self.trees, groups, transitions, self._emissions(groups), slices, self.random
        )

    def _tables(self, counts: NDArray, weights: NDArray) -> NDArray:
        """`(state,)`: sample how many tables serve each state, which is the paper's m.

        Seating each customer in turn gives the distribution of its Stirling numbers.
        """
        cells = np.repeat(np.arange(counts.size), counts.ravel())
        seated, state = np.arange(len(cells)) - np.searchsorted(cells, cells), cells % len(counts)
        strength = self.alpha * weights[state]
        return np.bincount(
            state, self.random.random(len(cells)) * (strength + seated) <= strength, len(counts)
        )

    def _sample_concentrations(self, counts: NDArray, tables: NDArray, groups: NDArray) -> None:
        members = groups[:, None] == np.arange(1, groups.max() + 1)
        self.alpha = self._concentration(self.alpha, (counts @ members).ravel(), tables.sum(), _ALPHA_PRIOR)
        self.gamma = self._concentration(self.gamma, tables @ members, members.sum(), _GAMMA_PRIOR)

    def _concentration(
        self, old: float, customers: NDArray, tables: float, prior: tuple[float, float]
    ) -> float:
        """Sample a concentration, for the `customers` of each restaurant (Teh et al. 2006)."""
        customers = customers[customers > 0]
        shares = self.random.beta(old + 1, customers)
        flags = self.random.random(len(customers)) * (customers + old) < customers
        return float(
            self.random.gamma(prior[0] + tables - flags.sum(), 1 / (prior[1] - np.log(shares).sum()))
        )

    def _emissions(self, groups: NDArray) -> NDArray:
        """`(word, slot)`: the likelihood of a word's observations in each state, from smoothed counts."""
        words = np.arange(len(self.states))
        present = csr_array((np.ones(len(words)), (self.states, words)), shape=(len(groups), len(words)))
        candidates = states_by_group(groups)[0][self.trees.group]
        scores = np.zeros(candidates.shape, dtype=np.float32)
        for table in self.observations:
            counts, seen = (present @ table).toarray() + _SMOOTHING, table.tocoo()
            states = candidates[seen.row]
            shares = counts[states, seen.col[:, None]] / counts.sum(1)[states]
            np.add.at(scores, seen.row, (seen.data[:, None] * np.log(shares)).astype(np.float32))
        return np.exp((scores - scores.max(1, keepdims=True)).clip(min=-60))


def _within_groups(values: NDArray, groups: NDArray) -> NDArray:
    """Scale `values` so that those of each group add up to 1, along the last axis."""
    members = (groups[:, None] == np.arange(groups.max() + 1)).astype(float)
    return (values + _TINY) / ((values + _TINY) @ members)[..., groups]
