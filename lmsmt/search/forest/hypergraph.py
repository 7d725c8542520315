"""What a search leaves behind: back-pointers, and the edges that recombination set aside."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.contract.inputs import Options, Source, Spans
from lmsmt.tensors import Record, pick, take

NO_OPTION = -1
NO_CHILD = 0


@dataclass(frozen=True)
class Steps(Record):
    """How hypotheses were built: from an option, or from two children. Each field is `(step,)`."""

    cell: Tensor
    option: Tensor  # NO_OPTION for a merge.
    first: Tensor  # The child whose translation comes first; NO_CHILD for an option.
    second: Tensor
    inverted: Tensor


@dataclass(frozen=True)
class Edges(Record):
    """All the ways in which the hypotheses were reached."""

    step: Steps
    head: Tensor  # (edge,): the hypothesis
    regret: Tensor  # (edge,): how much worse than the best way this one is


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
    edges: list[Edges]  # In levels, with children before their parents. Empty unless they were kept.

    def first_best(self) -> tuple[Steps, Tensor, Tensor]:
        """What `distinct_best` gives for lists of one, leaving out sentences without a translation."""
        roots = take(self.roots, pick(self.is_translated))
        return self.steps, roots, take(self.scores, roots)

    def detours(self) -> Tensor:
        """`(hypothesis,)`: how much worse than the best translation the best one through each is."""
        detour = torch.full_like(self.scores, torch.inf).index_fill_(0, self.roots, 0.0)
        for edges in reversed(self.edges):
            through = take(detour, edges.head) + edges.regret
            detour.scatter_reduce_(0, edges.step.first, through, "amin")
            detour.scatter_reduce_(0, edges.step.second, through, "amin")
        return detour
