"""What a search leaves behind: back-pointers, and the edges that recombination set aside."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, pick, take
from lmsmt.contract.inputs import Options, Source, Spans

NO_OPTION = -1
NO_CHILD = PRUNED = 0  # Hypothesis 0 is blank.


@dataclass(frozen=True)
class Steps(Record):
    """How hypotheses were built. Each field is `(step,)`.

    A step spells the words of its children and then those of its option. In the chart it has either an option
    or two children, and in a stack search an option and a first child. The children of a rule with gaps stand
    in those gaps.
    """

    cell: Tensor
    option: Tensor  # NO_OPTION for a merge.
    first: Tensor  # The child whose translation comes first; NO_CHILD for an option.
    second: Tensor
    inverted: Tensor


@dataclass(frozen=True)
class Attempts(Record):
    """All that a search scored in one of its steps. Few of them are ever read again."""

    step: Steps
    head: Tensor  # (attempt,): the hypothesis that it became or was recombined into, or PRUNED
    score: Tensor  # (attempt,)


@dataclass(frozen=True)
class Edges(Record):
    """The ways in which hypotheses were reached."""

    step: Steps
    head: Tensor  # (edge,): the hypothesis
    viterbi_gap: Tensor  # (edge,): how far below the Viterbi score of its head this way lies
    marginal_gap: Tensor  # (edge,): how far its max-marginal lies below the best translation


@dataclass(frozen=True)
class Forest:
    """The hypotheses of a batch. N-best lists, derivations and trees are read from this alone."""

    source: Source
    options: Options
    spans: Spans  # Of the cells that steps name.
    steps: Steps  # The best way to each hypothesis.
    scores: Tensor  # (hypothesis,)
    roots: Tensor  # (sentence,): the hypothesis that translates all of it
    is_translated: Tensor  # (sentence,): a forced search may find no root
    attempts: list[Attempts]  # In levels, with children before their parents. Empty unless they were kept.

    def first_best(self) -> tuple[Steps, Tensor, Tensor]:
        """The back-pointers, and the root and the score of each sentence that has a translation."""
        roots = take(self.roots, pick(self.is_translated))
        return self.steps, roots, take(self.scores, roots)

    def edges(self) -> list[Edges]:
        """The attempts that lie on some derivation of a whole sentence, in the same levels."""
        return edges_of(self.attempts, self.scores, self.roots)


def edges_of(levels_of_attempts: list[Attempts], scores: Tensor, roots: Tensor) -> list[Edges]:
    """The attempts that lead to any of `roots`, given the Viterbi `scores: (hypothesis,)`."""
    # An outside pass, from the roots down. A hypothesis that no root leads to keeps an infinite gap.
    marginal_gaps = torch.full_like(scores, torch.inf).index_fill_(0, roots, 0.0)
    levels = []
    for attempts in reversed(levels_of_attempts):
        marginal_gaps[PRUNED].fill_(torch.inf)
        attempts = attempts[pick(take(marginal_gaps, attempts.head) < torch.inf)]
        viterbi_gap = (take(scores, attempts.head) - attempts.score).clamp_(min=0)
        levels.append(
            Edges(
                attempts.step,
                attempts.head,
                viterbi_gap,
                take(marginal_gaps, attempts.head) + viterbi_gap,
            )
        )
        # A child's gap is the smallest among the edges that use it.
        marginal_gaps.scatter_reduce_(0, attempts.step.first, levels[-1].marginal_gap, "amin")
        marginal_gaps.scatter_reduce_(0, attempts.step.second, levels[-1].marginal_gap, "amin")
    return levels[::-1]
