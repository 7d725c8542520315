"""The model's scores for rules with gaps: first for the rules alone, and then for filling the gaps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.contract.gaps import Applications, GapFeature, Rules
from lmsmt.contract.model import Scorer, States, Term
from lmsmt.tensors import Record, pick, take


class RuleScorer:
    """A state feature that is no `GapFeature` scores each run of target words as a phrase, and joins them."""

    def __init__(self, scorer: Scorer, rules: Rules) -> None:
        runs, self._runs = rules.runs()
        self._terms, self._states = scorer.state_terms, []
        self.scores = scorer.rules(rules)
        guesses, of_runs = torch.zeros_like(self.scores), self.scores.new_zeros(2, 1 + len(runs))
        for term in self._terms:
            fills = isinstance(term.feature, GapFeature)
            values, states = term.feature.start_states(term.context, rules if fills else runs)
            term.add(self.scores if fills else of_runs[0, 1:], values)
            term.add(guesses if fills else of_runs[1, 1:], term.feature.rest_costs(term.context, states))
            self._states.append(states)
        self.scores += take(of_runs[0], self._runs + 1).sum(1)
        self.estimates = self.scores + guesses + take(of_runs[1], self._runs + 1).sum(1)

    def states_of(self, phrases: Tensor) -> States:
        """Those of the options `phrases: (row,)`, which have no gaps."""
        runs = take(self._runs[:, 0], phrases)
        return tuple(
            states[phrases if isinstance(term.feature, GapFeature) else runs]
            for term, states in zip(self._terms, self._states, strict=True)
        )

    def apply(
        self, applied: Applications, below: States, first: Tensor, last: Tensor
    ) -> tuple[Tensor, States]:
        """The rules' own scores with what filling adds. `first` and `last` are `(row,)` rows of `below`."""
        scores, built = take(self.scores, applied.option), []
        chain = _Chain.of(take(self._runs, applied.option), applied.has_two)
        for term, own, children in zip(self._terms, self._states, below, strict=True):
            if isinstance(term.feature, GapFeature):
                values, states = term.feature.fill_gaps(
                    term.context, own[applied.option], children[first], children[last], applied
                )
                term.add(scores, values)
            else:
                parts = own.concatenate([children[torch.cat([first, last])], own[chain.runs]])
                states = chain.fold(term, parts, scores)
            built.append(states)
        return scores, tuple(built)


@dataclass(frozen=True)
class _Chain:
    """The parts of applied rules in target order.

    Parts are numbered: earlier gaps, later gaps, and `runs`.
    """

    runs: Tensor
    first: Tensor  # (row,): the part that each starts with
    links: list[
        tuple[Tensor, Tensor]
    ]  # For each later place, the rows that have a part there, and that part.

    @classmethod
    def of(cls, runs: Tensor, has_two: Tensor) -> "_Chain":
        """`runs: (row, 3)` is as `Rules.runs` gives it."""
        row, has_run = torch.arange(len(runs), device=runs.device), runs >= 0
        run = (2 * len(row) - 1 + has_run.flatten().cumsum(0)).view(-1, 3)
        parts = torch.stack([run[:, 0], row, run[:, 1], row + len(row), run[:, 2]], dim=1)
        is_there = torch.stack([has_run[:, 0], row >= 0, has_run[:, 1], has_two, has_run[:, 2]], dim=1)
        parts, sizes = parts.gather(1, (~is_there).byte().argsort(dim=1, stable=True)), is_there.sum(1)
        going = [pick(sizes > place) for place in range(1, 5)]
        links = [(rows, take(parts[:, place], rows)) for place, rows in enumerate(going, 1) if len(rows)]
        return cls(take(runs.flatten(), pick(has_run.flatten())), parts[:, 0], links)

    def fold(self, term: Term, parts: Record, scores: Tensor) -> Record:
        """Join the `parts` of each row from left to right, and add what that gives to `scores: (row,)`."""
        states = parts[self.first]
        for rows, part in self.links:
            straight = torch.zeros_like(rows, dtype=torch.bool)
            values, joined = term.feature.join_states(term.context, states[rows], parts[part], straight)
            scores.index_add_(0, rows, term.weighted(values))
            states.put(rows, joined)
        return states
