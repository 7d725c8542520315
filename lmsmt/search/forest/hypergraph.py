"""What the search leaves behind: back-pointers, and the edges that recombination set aside."""

from dataclasses import dataclass

from torch import Tensor

from lmsmt.tensors import Record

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
    """All the ways in which the chart's hypotheses were reached."""

    step: Steps
    head: Tensor  # (edge,): the hypothesis
    regret: Tensor  # (edge,): how much worse than the best way this one is
