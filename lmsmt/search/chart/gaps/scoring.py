"""The model's scores for rules with gaps: first for the rules alone, and then for filling the gaps."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.base.tensors.groups import add_at
from lmsmt.contract.gaps import Applications, Rules
from lmsmt.contract.inputs import Options, Spans
from lmsmt.contract.scorer import Scorer, States, Term
from lmsmt.contract.traits import Level
from lmsmt.search.forest.hypergraph import Steps


class PhraseScorer:
    """What a `RuleScorer` is for options that have no gaps."""

    def __init__(self, scorer: Scorer, options: Options) -> None:
        self.scores, self._states = scorer.start(options)

    def states_of(self, phrases: Tensor) -> States:
        """The states of the options `phrases: (row,)`."""
        return tuple(each[phrases] for each in self._states)


class RuleScorer:
    """The scores and estimates of a batch's rules, and what filling their gaps adds.

    A state feature that is no `GapFeature` scores each run of target words as a phrase, and joins them.
    """

    def __init__(self, scorer: Scorer, rules: Rules) -> None:
        self._rules = rules
        runs, self._runs = rules.runs()
        self._terms: list[Term] = scorer.state_terms
        self._states = []
        self.scores = scorer.rules(rules)
        # `of_runs` is (2, 1 + run): the scores and the rest costs, after a column for a missing run.
        guesses, of_runs = torch.zeros_like(self.scores), self.scores.new_zeros(2, 1 + len(runs))
        for term in self._terms:
            fills = Level.GAPS in term.applied
            values, states = term.feature.start_states(term.context, rules if fills else runs)
            term.add(self.scores if fills else of_runs[0, 1:], values)
            term.add(guesses if fills else of_runs[1, 1:], term.feature.rest_costs(term.context, states))
            self._states.append(states)
        self.scores += take(of_runs[0], self._runs + 1).sum(1)
        self.estimates = self.scores + guesses + take(of_runs[1], self._runs + 1).sum(1)

    def states_of(self, phrases: Tensor) -> States:
        """The states of the options `phrases: (row,)`, which have no gaps."""
        runs = take(self._runs[:, 0], phrases)
        return tuple(
            states[phrases if Level.GAPS in term.applied else runs]
            for term, states in zip(self._terms, self._states, strict=True)
        )

    def apply(self, steps: Steps, spans: Spans, below: States) -> tuple[Tensor, States]:
        """The rules' own scores with what filling adds, for `steps` over `spans` whose children are rows of
        `below`."""
        applied = self._applications(steps, spans)
        first, last = steps.first, steps.second.where(applied.has_two, steps.first)
        scores, built = take(self.scores, applied.option), []
        chain = _Chain.of(take(self._runs, applied.option).T, applied.has_two, first, last)
        for term, own, children in zip(self._terms, self._states, below, strict=True):
            if Level.GAPS in term.applied:
                values, states = term.feature.fill_gaps(
                    term.context, own[applied.option], children[first], children[last], applied
                )
                term.add(scores, values)
            else:
                states = chain.fold(term, children, own, scores)
            built.append(states)
        return scores, tuple(built)

    def _applications(self, steps: Steps, spans: Spans) -> Applications:
        rules = self._rules
        seams, has_two = take(rules.seams, steps.option), take(rules.gap_count, steps.option) == 2
        after = take(rules.target.words.lengths, steps.option) - seams[:, 1].where(has_two, seams[:, 0])
        return Applications(
            steps.option, spans.sentence, spans.start, spans.end, has_two, steps.inverted, seams[:, 0], after
        )


@dataclass(frozen=True)
class _Chain:
    """The parts of applied rules in target order.

    Parts are numbered: earlier gaps, later gaps, `runs`, and then what each join gives.
    """

    gaps: Tensor  # The hypotheses that fill them.
    runs: Tensor
    joins: list[tuple[Tensor, Tensor, Tensor]]  # Rows, with their left and their right part.
    whole: Tensor  # (row,): the part that is all of it

    @classmethod
    def of(cls, runs: Tensor, has_two: Tensor, first: Tensor, last: Tensor) -> "_Chain":
        """Plan the joins. `runs: (3, row)` are the runs before, between and after the gaps, or -1."""
        # Find the rows that have each kind of part, and number the parts.
        before, between, after = (pick(each >= 0) for each in runs)
        every, two = torch.arange(len(first), device=first.device), pick(has_two)
        sizes = [len(rows) for rows in (every, two, before, between, after)]
        used, joins = sum(sizes), []
        early, late, opening, middle, closing = torch.arange(used, device=first.device).split(sizes)

        # Each row starts with its first part, and takes on the others. Every join makes a new part.
        whole = early.index_copy(0, before, opening)
        for rows, part in (before, take(early, before)), (between, middle), (two, late), (after, closing):
            if len(rows):
                joins.append((rows, take(whole, rows), part))
                whole.index_copy_(0, rows, used + every[: len(rows)])
                used += len(rows)
        own = torch.cat([take(each, rows) for each, rows in zip(runs, (before, between, after), strict=True)])
        return cls(torch.cat([first, take(last, two)]), own, joins, whole)

    def fold(self, term: Term, below: Record, of_runs: Record, scores: Tensor) -> Record:
        """Join the parts of each row from left to right, and add what that gives to `scores: (row,)`."""
        used = len(self.gaps) + len(self.runs)
        parts = below.reserve(used + sum(len(rows) for rows, _, _ in self.joins))
        parts[: len(self.gaps)].assign(below, self.gaps)
        parts[len(self.gaps) : used].assign(of_runs, self.runs)
        for rows, left, right in self.joins:
            straight = torch.zeros_like(rows, dtype=torch.bool)
            values, joined = term.feature.join_rows(term.context, parts[:used], left, right, straight)
            add_at(scores, rows, term.weighted(values))
            parts[used : used + len(rows)].assign(joined)
            used += len(rows)
        return parts[self.whole]
