"""The losses of both directions, and the penalty that makes them agree (section 4)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn.functional import softplus

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.recurrent.network import AlignmentNetwork

_PAPERS_BATCH = 100  # The penalty stands beside the summed loss of this many pairs.
_NOISE = 0.25  # The share of words that are replaced.
_NULL_ODDS = -0.5  # The log odds that a word without a link is true.


@dataclass(frozen=True)
class Objective:
    """Both networks learn from links, or by telling the true text from `noise`: words or sentences."""

    networks: Sequence[AlignmentNetwork]
    noise: str | None
    candidates: list[Ragged]  # For made-up sentences: each direction's likely given words of each word.
    beam: int
    negatives: int
    penalty: float

    def __call__(self, pairs: AlignedBitext) -> Tensor:
        """`(pair,)`: the loss of each sentence pair, over both directions."""
        sides, losses = (pairs.source, pairs.target), []
        for direction, network in enumerate(self.networks):
            given, generated = sides[direction].padded(), sides[1 - direction].padded()
            if self.noise == "words":
                losses.append(self._word_contrast(network, given, sides[1 - direction]))
            elif self.noise:
                losses.append(self._sentence_contrast(network, given, generated, self.candidates[direction]))
            else:
                losses.append(self._margin(network, given, generated, _paths(pairs, direction)))
        one, other = self.networks
        if self.penalty:
            differences = [
                one.given.weight - other.generated.weight,
                one.generated.weight - other.given.weight,
            ]
            losses.append(self.penalty / _PAPERS_BATCH * torch.cat(differences).norm())
        return sum(losses[1:], losses[0])

    def _margin(self, network: AlignmentNetwork, given: Tensor, generated: Tensor, gold: Tensor) -> Tensor:
        """Equation 7, with a margin of 1 for each wrong link."""
        links = torch.arange(given.shape[1] + 1, device=given.device)
        rival = network.search(given, generated, self.beam, (gold[:, :, None] != links).float())[:, 0]
        scores = network(given, generated, torch.stack([gold, rival], dim=1)).sum(2)
        return ((rival != gold).sum(1) + scores.diff(dim=1)[:, 0]).relu()

    def _sentence_contrast(
        self, network: AlignmentNetwork, given: Tensor, generated: Tensor, candidates: Ragged
    ) -> Tensor:
        """Equation 12, with a margin of 1 for each word."""
        lengths = (generated > 0).sum(1)
        texts = [given, *(_made_up(given, generated, lengths, candidates) for _ in range(self.negatives))]
        given, generated = torch.cat(texts), generated.repeat(len(texts), 1)
        scores = network(given, generated, network.search(given, generated, self.beam)).sum(2)
        expected = (scores * scores.detach().softmax(1)).sum(1).view(len(texts), -1)
        return (lengths - expected[0] + expected[1:].mean(0)).relu()

    def _word_contrast(self, network: AlignmentNetwork, given: Tensor, generated: Ragged) -> Tensor:
        """Some words are replaced by others of the batch, and each word's best link must tell whether it was.

        A score is then the log odds that the word is true, so a link that chance explains loses to the null
        link. In a pair that is made up as a whole, one wrong word gives all the others away.
        """
        words, given = generated.padded().repeat(self.negatives, 1), given.repeat(self.negatives, 1)
        noise = take(generated.values, torch.randint_like(words, len(generated.values)))
        is_noise = (torch.rand(words.shape, device=words.device) < _NOISE) & (words > 0)
        words = noise.where(is_noise, words)
        odds = network(given, words, network.search(given, words, self.beam)[:, :1])[:, 0] + _NULL_ODDS
        losses = torch.where(is_noise, softplus(odds) * (1 - _NOISE) / _NOISE, softplus(-odds))
        return (losses * (words > 0)).sum(1).view(self.negatives, -1).mean(0)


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
