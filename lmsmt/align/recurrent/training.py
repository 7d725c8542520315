"""The losses of both directions, and the penalty that makes them agree (section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.align.links import AlignedBitext
from lmsmt.align.recurrent.network import AlignmentNetwork
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import maximum

_PAPERS_BATCH = 100  # The penalty stands beside the summed loss of this many pairs.


@dataclass(frozen=True)
class Objective:
    """Both networks learn from links, or with `candidates` by telling true pairs from made-up ones."""

    networks: Sequence[AlignmentNetwork]
    candidates: list[Ragged] | None  # For each direction, the likely given words of each generated word.
    beam: int
    negatives: int
    penalty: float

    def __call__(self, pairs: AlignedBitext) -> Tensor:
        """`(pair,)`"""
        sides, losses = (pairs.source, pairs.target), []
        for direction, network in enumerate(self.networks):
            given, generated = sides[direction].padded(), sides[1 - direction].padded()
            if self.candidates:
                losses.append(self._contrast(network, given, generated, self.candidates[direction]))
            else:
                losses.append(self._margin(network, given, generated, _paths(pairs, direction)))
        one, other = self.networks
        if self.penalty:
            differences = [one.given - other.generated, one.generated - other.given]
            losses.append(self.penalty / _PAPERS_BATCH * torch.cat(differences).norm())
        return sum(losses[1:], losses[0])

    def _margin(self, network: AlignmentNetwork, given: Tensor, generated: Tensor, gold: Tensor) -> Tensor:
        """Equation 7, with a margin of 1 for each wrong link."""
        links = torch.arange(given.shape[1] + 1, device=given.device)
        rival = network.search(given, generated, self.beam, (gold[:, :, None] != links).float())[:, 0]
        scores = network(given, generated, torch.stack([gold, rival], dim=1))
        return ((rival != gold).sum(1) + scores.diff(dim=1)[:, 0]).relu()

    def _contrast(
        self, network: AlignmentNetwork, given: Tensor, generated: Tensor, candidates: Ragged
    ) -> Tensor:
        """Equation 12, with a margin of 1 for each word."""
        lengths = (generated > 0).sum(1)
        texts = [given, *(_made_up(given, generated, lengths, candidates) for _ in range(self.negatives))]
        given, generated = torch.cat(texts), generated.repeat(len(texts), 1)
        scores = network(given, generated, network.search(given, generated, self.beam))
        expected = (scores * scores.detach().softmax(1)).sum(1).view(len(texts), -1)
        return (lengths - expected[0] + expected[1:].mean(0)).relu()


def _paths(pairs: AlignedBitext, direction: int) -> Tensor:
    """`(pair, generated)`: the last link of each generated word."""
    generated, ends = (pairs.target, pairs.source)[direction], pairs.linked_words()[1 - direction]
    last = maximum(ends, pairs.links.values[:, direction] + 1, len(generated.values), 0)
    return generated.with_values(last).padded()


def _made_up(given: Tensor, generated: Tensor, lengths: Tensor, candidates: Ragged) -> Tensor:
    """Sentences as long as `given`, of words that might translate those of `generated`."""

    def below(limits: Tensor) -> Tensor:
        return torch.randint(2**30, given.shape, device=given.device) % limits

    words = generated.gather(1, below(lengths[:, None]))
    return candidates.at(words, below(take(candidates.lengths, words))) * (given > 0)
