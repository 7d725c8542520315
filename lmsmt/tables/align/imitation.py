"""Aligning new pairs in the manner of an aligned corpus, wherever its links came from."""

from collections.abc import Callable, Mapping

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import BEGIN, UNKNOWN, Vocabularies
from lmsmt.tables.align.hmm.aligner import AlignerConfig, read_off_links
from lmsmt.tables.align.hmm.batches import Batch, make_batches
from lmsmt.tables.align.hmm.lexicon import Emissions
from lmsmt.tables.align.hmm.models import HiddenMarkovModel
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.word_translations import NULL, WordTranslations

_CONFIG = AlignerConfig(null_probability=0.2)
_PAIRS_FOR_JUMPS = 2000
_UNSEEN = BEGIN  # Aligners pad with the id of unknown words, so those need another.


class _FixedLexicon(Emissions):
    """Probabilities that EM leaves alone. Two unknown words are taken for a word and its copy."""

    def __init__(self, probability: Callable[[Tensor, Tensor], Tensor], device: torch.device) -> None:
        self._probability, self.device = probability, device

    def emissions(self, batch: Batch) -> tuple[Tensor, Tensor]:
        given, generated = torch.broadcast_tensors(batch.given[:, :, None], batch.generated[:, None, :])
        linked = self._probability(given, generated)
        linked = linked.masked_fill((given == _UNSEEN) & (generated == _UNSEEN), 1.0)
        unlinked = self._probability(torch.full_like(batch.generated, NULL), batch.generated)
        return linked * ((given > 0) & (generated > 0)), unlinked


class LinkModel(nn.Module):
    """The two HMMs of the aligner, with word probabilities counted from the links of a corpus.

    They have no end jump: the word probabilities already say what the corpus links its full stops to. Their
    settings do not follow the aligner's defaults, since the weights of stored systems depend on these links.
    """

    jumps: Tensor  # (direction, weight)

    def __init__(self, table: WordTranslations, jumps: Tensor) -> None:
        super().__init__()
        self.table = table
        self.register_buffer("jumps", jumps)

    @classmethod
    def estimate(cls, corpus: AlignedBitext, vocabularies: Vocabularies, device: torch.device) -> "LinkModel":
        table = WordTranslations.estimate(corpus, vocabularies).to(device)
        forward, backward = _models(table, device)
        batches, _ = make_batches(corpus[:: 1 + len(corpus) // _PAIRS_FOR_JUMPS].to(device))
        for _ in range(_CONFIG.hmm_iterations):
            for batch in batches:
                forward.posteriors(batch)
                backward.posteriors(batch.flipped())
            forward.update()
            backward.update()
        return cls(table, torch.stack([forward.jump_weights, backward.jump_weights]))

    @classmethod
    def from_state(cls, tensors: Mapping[str, Tensor], prefix: str) -> "LinkModel":
        """The model that a `state_dict` holds under `prefix`."""
        return cls(WordTranslations.from_state(tensors, f"{prefix}table."), tensors[f"{prefix}jumps"])

    def directions(self) -> list[HiddenMarkovModel]:
        """The models of both directions: from the source to the target, and back."""
        models = _models(self.table, self.jumps.device)
        for model, jumps in zip(models, self.jumps, strict=True):
            model.jump_weights = jumps
        return models

    def forward(self, pairs: Bitext) -> Tensor:
        """`(pair, source, target)`: the mean of both directions' belief in each link."""
        pairs, (forward, backward) = _without_unknown(pairs), self.directions()
        source, target = pairs.source.padded(), pairs.target.padded()
        batch = Batch(source[:, 0], source, target, source[:, :, None])  # No ids of word pairs are read.
        other = backward.posteriors(batch.flipped(), counts=False).transpose(1, 2)
        return (forward.posteriors(batch, counts=False) + other) / 2


class ImitatingAligner:
    """A `LinkModel` of `corpus`, with the aligner's way of choosing links."""

    def __init__(self, corpus: AlignedBitext, vocabularies: Vocabularies, device: torch.device) -> None:
        self._model, self._device = LinkModel.estimate(corpus, vocabularies, device), device

    def __call__(self, pairs: Bitext) -> Ragged:
        """The links of each pair, on the CPU. They do not depend on the other pairs. No side may be empty."""
        batches, _ = make_batches(_without_unknown(pairs).to(self._device))
        forward, backward = self._model.directions()
        return read_off_links(forward, backward, batches, _CONFIG)


def _models(table: WordTranslations, device: torch.device) -> list[HiddenMarkovModel]:
    return [
        HiddenMarkovModel(_FixedLexicon(probability, device), _CONFIG.null_probability, end_jump=False)
        for probability in (
            table.target_given_source,
            lambda target, source: table.source_given_target(source, target),
        )
    ]


def _without_unknown(pairs: Bitext) -> Bitext:
    sides = pairs.source, pairs.target
    return Bitext(
        *(side.with_values(side.values.masked_fill(side.values == UNKNOWN, _UNSEEN)) for side in sides)
    )
