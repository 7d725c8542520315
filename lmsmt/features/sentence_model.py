"""Modules that score whole sentence pairs, and so rerank n-best lists."""

from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Requirements
from lmsmt.contract.inputs import Source
from lmsmt.corpus.bitext import Bitext
from lmsmt.features.learning import TrainableFeature
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.training.batches import batches_of_words
from lmsmt.training.measures import Measure
from lmsmt.training.precision import mixed_precision
from lmsmt.training.readable import Columns, cells, readable

_WORDS_AT_ONCE = {"cpu": 7_000, "cuda": 100_000}


class SentenceModel(TrainableFeature):
    """A model of whole sentence pairs, trained on the corpus and shown translations. Implement `forward`."""

    needs_links = False
    memorizes = False
    _requires: ClassVar[Requirements] = {"forward": ("score_derivations",)}

    def extract_examples(self, corpus: AlignedBitext) -> Record:
        """What `forward` gets: a row for each pair. By default, the pairs themselves."""
        return corpus

    def forward(self, examples: Any) -> Tensor:
        """`(example, size)`: the values of pairs, which are log probabilities unless `loss` is overridden."""
        raise NotImplementedError

    def loss(self, examples: Any) -> Tensor:
        return -self(examples).sum(1)

    def held_out_measures(self, examples: Any, losses: Tensor) -> dict[str, Measure]:
        """The perplexity for each target word and the end. Other examples hold what they predict first."""
        if isinstance(examples, AlignedBitext):
            return {"perplexity": Measure.perplexity(losses, len(examples.target.values) + len(examples))}
        predicted = examples.columns()[0]
        is_sequence = isinstance(predicted, Ragged)
        return {"perplexity": Measure.perplexity(losses, len(predicted.values))} if is_sequence else {}

    def readable_examples(self, corpus: AlignedBitext) -> Columns:
        """Each example is a whole pair, so that is what is shown."""
        links = {"links": cells(corpus.links)} if self.needs_links else {}
        return readable(Bitext(corpus.source, corpus.target), self.vocabularies) | links

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        pairs = derivations.as_pairs(context, self.vocabularies.target)
        examples, device = self.extract_examples(pairs), derivations.sentence.device
        batches = batches_of_words(pairs.target.lengths, pairs.source.lengths, _WORDS_AT_ONCE[device.type])
        with mixed_precision(device, self.config.training.mixed_precision):
            values = torch.cat([self(examples[rows]).float() for rows in batches])
        return take(values, torch.cat(batches).argsort())
