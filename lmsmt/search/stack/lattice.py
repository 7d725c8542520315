"""What a stack search leaves behind, and the derivations that are read from it."""

from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.growing import Growing
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Options, Source, Spans
from lmsmt.search.forest.hypergraph import NO_CHILD, Attempts, Forest, Steps
from lmsmt.search.forest.nbest import distinct_best
from lmsmt.search.stack.constraints.base import ReorderingConstraint


class Lattice:
    """A forest in which each edge adds one option to a prefix. Hypothesis 0 is every sentence's empty one.

    Each edge has a cell of its own, through which its trail of merges is found again.
    """

    def __init__(
        self, source: Source, options: Options, constraint: ReorderingConstraint, backward: bool
    ) -> None:
        self._source, self._options, self._constraint, self._backward = source, options, constraint, backward
        self._roots = torch.zeros_like(source.words.lengths)
        zero = self._roots.new_zeros(1)
        self._steps = Growing(Steps(zero, zero, zero, zero, zero.bool()))
        self._spans = Growing(Spans(zero, zero, zero, zero.bool(), zero.bool()))
        self._scores, self._trails = [zero.float()], [zero]
        self._attempts: list[Attempts] = []

    def add(
        self,
        covered: int,
        sentence: Tensor,
        parent: Tensor,
        option: Tensor,
        trail: Tensor,
        score: Tensor,
        winners: Tensor,
        heads: Tensor,
    ) -> Tensor:
        """Record a bin's paths, given what `fill_beams` made of them. Returns the numbers of the
        `winners`."""
        kept, zeros = pick(heads >= 0), torch.zeros_like(sentence)
        is_goal = take(self._source.words.lengths, sentence) == covered
        cells = self._spans.add(Spans(sentence, zeros, zeros + covered, is_goal, is_goal)[kept])
        steps = Steps(zeros.index_copy(0, kept, cells), option, parent, zeros + NO_CHILD, zeros.bool())
        self._attempts.append(Attempts(steps, heads + len(self._steps.rows), score)[kept])
        self._trails.append(take(trail, kept))
        self._scores.append(take(score, winners))
        hypotheses = self._steps.add(steps[winners])
        self._roots.index_add_(0, take(sentence, winners), hypotheses * take(is_goal, winners))
        return hypotheses

    def best(self, size: int) -> tuple[Derivations, Tensor]:
        """Up to `size` distinct translations of each sentence, best first, and their scores."""
        steps, roots, scores = self._best_steps(size)
        step, owner = self._trace(steps, roots)
        sentence, trails = (
            take(self._spans.rows.sentence, take(steps.cell, roots)),
            take(torch.cat(self._trails), step.cell),
        )
        return self._constraint.derivations(sentence, self._options[step.option], owner, trails), scores

    def best_options(self, size: int) -> tuple[Tensor, Tensor, Ragged]:
        """The sentence, the score and the options of up to `size` translations of each finished sentence."""
        steps, roots, scores = self._best_steps(size if self._roots.any() else 1)
        return take(self._spans.rows.sentence, take(steps.cell, roots)), scores, self.options_of(roots, steps)

    def options_of(self, hypotheses: Tensor, steps: Steps | None = None) -> Ragged:
        """The options on the best way to each of `hypotheses`, in target order."""
        step, owner = self._trace(steps or self._steps.rows, hypotheses)
        return Ragged.from_lengths(step.option, count(owner, len(hypotheses)))

    def _best_steps(self, size: int) -> tuple[Steps, Tensor, Tensor]:
        options = self._options.without_gaps()  # Any gaps are filled by later edges.
        target = options.target
        if self._backward:  # Strings are then told apart as they were read.
            options = replace(options, target=replace(target, words=target.words.reversed()))
        spans, scores, roots = self._spans.rows, torch.cat(self._scores), self._roots
        forest = Forest(
            self._source, options, spans, self._steps.rows, scores, roots, roots > 0, self._attempts
        )
        steps, roots, scores = distinct_best(forest, size) if size > 1 else forest.first_best()
        # The root of an unfinished sentence is the empty hypothesis.
        is_real = pick(take(steps.cell, roots) > 0)
        return steps, take(roots, is_real), take(scores, is_real)

    def _trace(self, steps: Steps, roots: Tensor) -> tuple[Steps, Tensor]:
        """The steps up to each root in target order, and their owners."""
        spans, covered = self._spans.rows, self._options.covered
        visited, owners = [roots], [torch.arange(len(roots), device=roots.device)]
        while len(visited[-1]):
            step = steps[visited[-1]]
            widths = take(covered, step.option)
            going = pick(take(spans.end, step.cell) > widths)
            visited.append(take(step.first, going))
            owners.append(take(owners[-1], going))
        if not self._backward:
            visited, owners = visited[::-1], owners[::-1]
        owner, order = torch.cat(owners).sort(stable=True)
        return steps[take(torch.cat(visited), order)], owner
