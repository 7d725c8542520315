"""Model 1 (Brown et al. 1993) and the HMM (Vogel, Ney and Tillmann 1996), in one direction each."""

from copy import copy
from typing import Self

import torch
from torch import Tensor
from torch.nn.functional import pad

from lmsmt.tables.align.hmm.batches import Batch
from lmsmt.tables.align.hmm.lexicon import Emissions

_LONGEST_JUMP = 12  # Longer jumps share its weight.
_DISTANCES = 2 * _LONGEST_JUMP + 1
_PSEUDO_COUNT = 0.1
_LEAST_STAY = 1e-20  # Links are weighed against the null word, which must therefore be possible.
_FIRST_END_WEIGHT = 100.0  # Training starts by expecting the last link at the last word.


class Model1:
    """Each word comes from any given word alike, or from the null word."""

    def __init__(self, lexicon: Emissions, null_probability: float) -> None:
        self.lexicon = lexicon
        self.null_probability = null_probability
        self.counts = torch.zeros(0, device=lexicon.device)  # Of what the model has besides its lexicon.

    def counting_apart(self) -> Self:
        """A copy of the model with `counts` of its own, so that batches can be counted side by side."""
        other = copy(self)
        other.counts = torch.zeros_like(self.counts)
        return other

    def posteriors(self, batch: Batch, factors: Tensor | None = None, counts: bool = True) -> Tensor:
        """`(sentence, given, generated)`: the probability of each link, after weighing it by `factors`."""
        linked, unlinked = self._emissions(batch, factors)
        # The null word's prior, against that of one link: (sentence, 1).
        odds = (batch.given > 0).sum(1, keepdim=True) * (self.null_probability / (1 - self.null_probability))
        return linked / (linked.sum(1) + odds * unlinked)[:, None]

    def update(self) -> None:
        """Re-estimate from what was observed since the last update."""
        self.lexicon.update()
        self.counts.zero_()

    def parameters(self) -> dict[str, Tensor]:
        """All that training changes."""
        return self.lexicon.parameters()

    def _emissions(self, batch: Batch, factors: Tensor | None) -> tuple[Tensor, Tensor]:
        linked, unlinked = self.lexicon.emissions(batch)
        return linked if factors is None else linked * factors, unlinked


class HiddenMarkovModel(Model1):
    """Each word's link is a jump from the previous link. A null word leaves the position unchanged.

    With `end_jump`, a path closes with a jump from its last link to the end of the given sentence. Without
    it, a path may stop anywhere for free, so a full stop takes any frequent word near the previous link.
    """

    def __init__(self, lexicon: Emissions, null_probability: float, end_jump: bool = True) -> None:
        super().__init__(lexicon, null_probability)
        self.end_jump = end_jump
        # One weight for each distance, in three sets: for inner jumps, the first jump and the end jump.
        self.jump_weights = torch.ones(3 * _DISTANCES, device=lexicon.device)
        self.jump_weights[2 * _DISTANCES + _LONGEST_JUMP] = _FIRST_END_WEIGHT
        self.counts = self.jump_weights.new_zeros(2, len(self.jump_weights))  # Taken, and offered.

    def posteriors(self, batch: Batch, factors: Tensor | None = None, counts: bool = True) -> Tensor:
        """`(sentence, given, generated)`: the posterior of each link, by the forward-backward algorithm.

        With `counts`, it also counts the jumps.
        Position 0 lies before the first given word. Tables over all steps have the shape
        `(generated, sentence, position)`.
        """
        linked, unlinked = self._emissions(batch, factors)

        # A jump's weight depends on its distance alone. `leave` normalises it for each sentence's length.
        positions = torch.arange(linked.shape[1] + 1, device=linked.device)
        distance = _weight_index(positions - positions[:, None])
        distance[0] += _DISTANCES
        jumps, exists = self.jump_weights[distance], pad(batch.given > 0, (1, 0)).float()  # (from, to)
        totals = exists @ jumps.T  # (sentence, from)
        leave = (1 - self.null_probability) / totals

        # `emit` weighs a link, and the next jump off it, against the null word, whose weight is thus 1.
        # Padding has no links, so it changes no posterior.
        stay = (self.null_probability * unlinked).clamp_(min=_LEAST_STAY).T[:, :, None]
        emit = linked.new_zeros(len(stay), *leave.shape)
        emit[:, :, 1:] = linked.permute(2, 0, 1)
        emit.mul_(leave).div_(stay)

        # `leaving` is the forward probability of each position times `leave`, scaled to sum to 1 after each
        # word. It has one more step than the others. `reached` is what jumps from there to each position.
        leaving = emit.new_empty(len(emit) + 1, *leave.shape)
        reached, scales = torch.empty_like(emit), emit.new_empty(stay.shape)
        leaving[0] = positions == 0
        steps = list(zip(leaving[:-1], leaving[1:], reached, emit, scales, strict=True))
        for before, after, arrival, emission, scale in steps:
            torch.addcmul(before, torch.mm(before, jumps, out=arrival), emission, out=after)
            after.div_(torch.sum(after, 1, keepdim=True, out=scale))

        # `backward` is the probability of the later words at each position, divided by `leave`, and in the
        # forward pass' scales. It is multiplied into `emit`. `last` is the belief in each final position.
        forward = leaving[-1] / leave
        backward = self._end_jump(batch, forward, counts) if self.end_jump else 1 / forward.sum(1, True)
        last, backward, back_jumps = forward * backward, backward / leave, jumps.T.contiguous()
        for *_, emission, scale in reversed(steps):
            backward.addmm_(emission.mul_(backward.div_(scale)), back_jumps)
        beliefs = reached.mul_(emit)

        # The expected jumps, and those that the present weights predict from the same starts: (from, to).
        if counts:
            taken = leaving[:-1].flatten(0, 1).T @ emit.flatten(0, 1)
            # A path jumps off a position as often as it comes there, unless it ends there.
            departures = (beliefs.sum(0) + leaving[0] - last).clamp_(min=0)  # (sentence, from)
            self._count(distance, taken * jumps, (departures / totals).T @ exists * jumps)
        return beliefs[:, :, 1:].permute(1, 2, 0)

    def update(self) -> None:
        # Short sentences offer no long jumps, so compare jumps taken with jumps expected.
        taken, offered = self.counts + _PSEUDO_COUNT
        self.jump_weights = self.jump_weights * taken / offered
        super().update()

    def parameters(self) -> dict[str, Tensor]:
        return {**super().parameters(), "jumps": self.jump_weights}

    def _end_jump(self, batch: Batch, forward: Tensor, counts: bool) -> Tensor:
        """`(sentence, position)`: where the backward pass starts, given the last `forward` of that shape."""
        positions = torch.arange(forward.shape[1], device=forward.device)
        words_left = (batch.given > 0).sum(1, keepdim=True) - positions
        to_end = _weight_index(words_left) + 2 * _DISTANCES
        weights = self.jump_weights[to_end] * (words_left >= 0)
        backward = weights / (forward * weights).sum(1, keepdim=True)
        # This jump has only one place to go, so it is normalised over the places that it can come from.
        if counts:
            self._count(to_end, forward * backward, weights / weights.sum(1, keepdim=True))
        return backward

    def _count(self, index: Tensor, taken: Tensor, offered: Tensor) -> None:
        for total, found in zip(self.counts, (taken, offered), strict=True):
            total += torch.zeros_like(total).scatter_add_(0, index.flatten(), found.flatten())


def _weight_index(distance: Tensor) -> Tensor:
    """Where the weight of each distance stands within a set."""
    return distance.clamp(-_LONGEST_JUMP, _LONGEST_JUMP) + _LONGEST_JUMP
