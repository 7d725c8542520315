"""Word translation probabilities."""

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import bulk_zeros
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import add_at
from lmsmt.tables.align.hmm.batches import Batch

_FLOOR = 1e-12
PAIRS_AT_ONCE = 2**20


class Emissions:
    """The probability of a generated word, given another word or given none."""

    device: torch.device

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """`(sentence, given, generated)`, and `(sentence, generated)` for the null word."""
        raise NotImplementedError

    def observe_links(self, pairs: Tensor, links: Tensor) -> None:
        """Add the expected counts `links` to the word `pairs`, which have the same shape."""

    def observe_unlinked(self, batch: Batch, unlinked: Tensor) -> None:
        """Add `(sentence, generated)`: the belief that the null word generates each word."""

    def observe_idle(self, batch: Batch, idle: Tensor) -> None:
        """Add `(sentence, given)`: the belief that each given word generates nothing."""

    def update(self) -> None:
        """The M step."""

    def parameters(self) -> dict[str, Tensor]:
        """All that it changes."""
        return {}


class PairCounts:
    """How often each word pair is linked. Two directions that count the same links share one."""

    def __init__(self, size: int, favoured: Tensor, prior: float) -> None:
        """`prior` is added to the counts of the pairs with the ids `favoured`. All `size` start alike."""
        self._favoured, self._prior = favoured, prior
        self.settled = bulk_zeros(size, torch.float32, favoured.device).fill_(1.0)  # (pair,)
        self._growing: Tensor | None = None

    def add(self, pairs: Tensor, links: Tensor) -> None:
        """Count `links: (cell,)` for `pairs: (cell,)`, towards the next `settle`."""
        if self._growing is None:  # Made after the workers are forked, so that they keep no copy of it.
            self._growing = bulk_zeros(len(self.settled), torch.float32, self.settled.device)
        add_at(self._growing, pairs, links)

    def settle(self) -> None:
        """Put the counts since the last call, if there are any, in the place of the `settled` ones."""
        if self._growing is not None:
            self.settled, self._growing = self._growing, None
            self.settled[self._favoured] += self._prior


class Lexicon(Emissions):
    """Emissions that EM learns, for the words that occur together.

    There are many pairs, so only their counts are kept, and a probability is divided out when it is read.
    """

    def __init__(self, given: Tensor, generated: Tensor, counts: PairCounts, smoothing: float) -> None:
        """`given` and `generated` are `(pair,)`: the two words of each pair."""
        self.device, self.given, self.generated = given.device, given, generated
        self.counts, self.smoothing = counts, smoothing
        words = int(self.generated.amax()) + 1
        self.null_probability = counts.settled.new_full((words,), 1 / words)
        self.totals = counts.settled.new_full((int(self.given.amax()) + 1,), (1 + smoothing) * words)
        self._null_counts = torch.zeros_like(self.null_probability)
        self._idle_counts = torch.zeros_like(self.totals)

    @property
    def probability(self) -> Tensor:
        """`(pair,)`: the probability of each pair's generated word, given its other word."""
        return self._divided(self.counts.settled.clone(), self.given, self.generated)

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        pairs, settled = batch.pairs, self.counts.settled
        # A flipped batch is read in the order in which it lies in memory.
        counts = take(settled, pairs) if pairs.is_contiguous() else take(settled, pairs.mT).mT
        linked = self._divided(counts, batch.given[:, :, None], batch.generated[:, None, :])
        return linked, take(self.null_probability, batch.generated)

    def _divided(self, counts: Tensor, given: Tensor, generated: Tensor) -> Tensor:
        """Turn `counts` into probabilities, in place. Padding gets 0. The words broadcast to that shape."""
        counts.add_(self.smoothing).div_(take(self.totals, given)).clamp_(min=_FLOOR)
        return counts.mul_((given > 0).float()).mul_((generated > 0).float())

    def observe_links(self, pairs: Tensor, links: Tensor) -> None:
        self.counts.add(pairs.flatten(), links.flatten())

    def observe_unlinked(self, batch: Batch, unlinked: Tensor) -> None:
        self._null_counts.scatter_add_(0, batch.generated.flatten(), unlinked.flatten())

    def observe_idle(self, batch: Batch, idle: Tensor) -> None:
        self._idle_counts.scatter_add_(0, batch.given.flatten(), idle.flatten())

    def update(self) -> None:
        """Smoothing keeps rare words from collecting garbage (Moore 2004)."""
        self.counts.settle()
        parts = zip(self.given.split(PAIRS_AT_ONCE), self.counts.settled.split(PAIRS_AT_ONCE), strict=True)
        for given, counts in parts:
            add_at(self._idle_counts, given.contiguous(), counts)
        self.totals = self._idle_counts + (self.smoothing * len(self.null_probability) + _FLOOR)
        self._null_counts[0] = 0.0
        self.null_probability = (self._null_counts / (self._null_counts.sum() + _FLOOR)).clamp(min=_FLOOR)
        self._null_counts.zero_()
        self._idle_counts.zero_()

    def parameters(self) -> dict[str, Tensor]:
        return {"counts": self.counts.settled, "totals": self.totals, "unlinked": self.null_probability}
