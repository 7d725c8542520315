"""Sums over all derivations of a hypergraph whose edges have scores: one inside pass, and its gradients."""

from collections.abc import Sequence
from functools import cached_property

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.semirings import SUM
from lmsmt.search.forest.hypergraph import NO_CHILD, Edges, Steps


class Distribution:
    """Gives each derivation a probability that grows with the exponential of the sum of its edges' scores."""

    def __init__(self, levels: Sequence[Edges], scores: Tensor, roots: Tensor) -> None:
        """`scores: (edge,)` are those of all `levels` in a row, and `roots: (sentence,)` are hypotheses."""
        self._edges, self._roots = Edges.concatenate(list(levels)), roots
        with torch.enable_grad():  # Marginals are gradients, so they need a graph even if nothing else does.
            self.scores = scores if scores.requires_grad else scores.detach().requires_grad_()
            inside = scores.new_zeros(int(self._edges.head.max()) + 1)  # (hypothesis,); NO_CHILD keeps 0.
            for edges, own in zip(levels, self.scores.split(list(map(len, levels))), strict=True):
                ways = own + take(inside, edges.step.first) + take(inside, edges.step.second)
                first, head = distinct(edges.head)
                inside = inside.index_copy(
                    0, take(edges.head, first), SUM.total_by_group(ways, head, len(first))
                )
            self._inside, self._total = inside, take(inside, roots).sum()
        self._is_constant = not scores.requires_grad

    @property
    def log_partition(self) -> Tensor:
        """`(sentence,)`: the log of the sum over all derivations."""
        return take(self._inside.detach() if self._is_constant else self._inside, self._roots)

    @cached_property
    def marginals(self) -> Tensor:
        """`(edge,)`: the probability that a sentence's derivation has each edge."""
        with torch.enable_grad():
            return torch.autograd.grad(
                self._total, self.scores, retain_graph=True, create_graph=not self._is_constant
            )[0]

    @torch.no_grad()
    def sample(self, count: int, generator: torch.Generator | None) -> tuple[Steps, Tensor]:
        """Back-pointers for `count` derivations a sentence, and the rows of their roots, by sentence."""
        # The edges of hypothesis h share the stretch from h to h + 1 of one line, each by its probability.
        order = self._edges.head.argsort(stable=True)
        step, head, inside = (
            self._edges.step[order],
            take(self._edges.head, order),
            self._inside.detach().double(),
        )
        shares = (
            take(self.scores.detach(), order)
            + take(inside, step.first)
            + take(inside, step.second)
            - take(inside, head)
        ).exp()
        sums = pad(shares.cumsum(0), (1, 0))
        ends = head + (sums[1:] - take(sums, torch.searchsorted(head, head))).clamp_(max=1.0)

        # Go down from the roots, one depth at a time. New steps point at the rows that their children get.
        wanted = self._roots.repeat_interleave(count)
        drawn, used = [step.blank(1)], 1
        while len(wanted):
            luck = torch.rand(
                len(wanted),
                generator=generator,
                dtype=torch.float64,
                device=generator.device if generator else wanted.device,
            )
            edge = torch.searchsorted(ends, wanted + luck.to(wanted.device), right=True)
            chosen = step[
                edge.minimum(torch.searchsorted(head, wanted, right=True) - 1)
            ]  # Rounding may overshoot.
            children = torch.cat([chosen.first, chosen.second])
            used += len(wanted)
            first, second = ((used - 1 + (children != NO_CHILD).cumsum(0)) * (children != NO_CHILD)).chunk(2)
            drawn.append(Steps(chosen.cell, chosen.option, first, second, chosen.inverted))
            wanted = take(children, pick(children != NO_CHILD))
        return Steps.concatenate(drawn), 1 + torch.arange(count * len(self._roots), device=head.device)
