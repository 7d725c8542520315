"""Aligning new pairs in the manner of an aligned corpus, wherever its links came from."""

from collections.abc import Callable

import torch
from torch import Tensor

from lmsmt.align.aligner import AlignerConfig, read_off_links
from lmsmt.align.batches import Batch, make_batches
from lmsmt.align.lexicon import Emissions
from lmsmt.align.links import AlignedBitext
from lmsmt.align.models import HiddenMarkovModel
from lmsmt.align.word_translations import NULL, WordTranslations
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import BEGIN, UNKNOWN, Vocabularies
from lmsmt.tensors import Ragged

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


class ImitatingAligner:
    """The two HMMs of the aligner, with word probabilities counted from the links of `corpus`.

    They have no end jump: the word probabilities already say what the corpus links its full stops to. Their
    settings do not follow the aligner's defaults, since the weights of stored systems depend on these links.
    """

    def __init__(self, corpus: AlignedBitext, vocabularies: Vocabularies, device: torch.device) -> None:
        self._config, self._device = AlignerConfig(null_probability=0.2), device
        table = WordTranslations.estimate(corpus, vocabularies).to(device)
        self._forward, self._backward = (
            HiddenMarkovModel(
                _FixedLexicon(probability, device), self._config.null_probability, end_jump=False
            )
            for probability in (
                table.target_given_source,
                lambda target, source: table.source_given_target(source, target),
            )
        )
        batches, _ = make_batches(corpus[:: 1 + len(corpus) // _PAIRS_FOR_JUMPS].to(device))
        for _ in range(self._config.hmm_iterations):
            for batch in batches:
                self._forward.posteriors(batch)
                self._backward.posteriors(batch.flipped())
            self._forward.update()
            self._backward.update()

    def __call__(self, pairs: Bitext) -> Ragged:
        """The links of each pair, on the CPU. They do not depend on the other pairs. No side may be empty."""
        sides = (
            side.with_values(side.values.masked_fill(side.values == UNKNOWN, _UNSEEN))
            for side in (pairs.source, pairs.target)
        )
        batches, _ = make_batches(Bitext(*sides).to(self._device))
        return read_off_links(self._forward, self._backward, batches, self._config)
