"""Word translation probabilities."""

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import add_at
from lmsmt.base.tensors.record import gather_into
from lmsmt.tables.align.hmm.batches import Batch

_FLOOR = 1e-12


class Emissions:
    """The probability of a generated word, given another word or given none."""

    device: torch.device
    link_counts: Tensor  # (pair,): what `observe_links` has added up, if it learns from that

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


class Lexicon(Emissions):
    """Emissions that EM learns, for the words that occur together."""

    def __init__(self, given: Tensor, generated: Tensor, prior: Tensor, smoothing: float) -> None:
        """All three are `(pair,)`: its two words, and what is added to its count."""
        self.device, self.given, self.generated = given.device, given, generated
        self.is_real = (given > 0) & (generated > 0)
        self.prior = prior
        self.smoothing = smoothing
        words = int(self.generated.max()) + 1
        self.probability = self.is_real / words
        self.null_probability = prior.new_full((words,), 1 / words)
        self.link_counts = torch.zeros_like(self.probability)
        self._null_counts = torch.zeros_like(self.null_probability)
        self._idle_counts = prior.new_zeros(int(self.given.max()) + 1)

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        return take(self.probability, batch.pairs), take(self.null_probability, batch.generated)

    def observe_links(self, pairs: Tensor, links: Tensor) -> None:
        add_at(self.link_counts, pairs.flatten(), links.flatten())

    def observe_unlinked(self, batch: Batch, unlinked: Tensor) -> None:
        self._null_counts.scatter_add_(0, batch.generated.flatten(), unlinked.flatten())

    def observe_idle(self, batch: Batch, idle: Tensor) -> None:
        self._idle_counts.scatter_add_(0, batch.given.flatten(), idle.flatten())

    def update(self) -> None:
        """Smoothing keeps rare words from collecting garbage (Moore 2004)."""
        counts = self.link_counts.add_(self.prior).mul_(self.is_real)  # In place, since there are many pairs.
        totals = add_at(self._idle_counts, self.given, counts)
        totals += self.smoothing * len(self.null_probability) + _FLOOR
        gather_into(self.probability, totals, self.given)
        torch.div(counts.add_(self.smoothing), self.probability, out=self.probability)
        self.probability.clamp_(min=_FLOOR).mul_(self.is_real)
        self._null_counts[0] = 0.0
        self.null_probability = (self._null_counts / (self._null_counts.sum() + _FLOOR)).clamp(min=_FLOOR)
        self.link_counts.zero_()
        self._null_counts.zero_()
        self._idle_counts.zero_()

    def parameters(self) -> dict[str, Tensor]:
        return {"linked": self.probability, "unlinked": self.null_probability}
