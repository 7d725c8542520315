"""Putting scored lists into a new order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from operator import mul

import torch

from lmsmt.base.tensors import take
from lmsmt.contract.weights import Weights, flatten, with_vector
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.translation import Translation
from lmsmt.tuning.tuners.local import LocalTraining, Precedents, local_changes

_SENTENCES_AT_ONCE = 50  # Local updates on more would not fit into the processor's cache.


def rerank(translations: Sequence[Translation], weights: Weights) -> list[Translation]:
    """The translations best first, with their totals under `weights`.

    Ties keep their order, and a feature without weights adds 0.
    """

    def total(features: Mapping[str, Sequence[float]]) -> float:
        return sum(sum(map(mul, values, weights.get(name, ()))) for name, values in features.items())

    rescored = [replace(each, score=float(total(each.features))) for each in translations]
    return sorted(rescored, key=lambda each: -each.score)


@dataclass(frozen=True)
class LocalWeights:
    """Local training: adapts the weights of the features `names` to each sentence."""

    precedents: Precedents
    config: LocalTraining
    names: list[str]
    search_weights: Weights  # What the precedents were translated with.
    vocabulary: Vocabulary

    def __call__(self, sentences: Sequence[Tokens], weights: Weights) -> list[Weights]:
        start = torch.tensor(flatten(self.search_weights, self.names), dtype=torch.float32, device="cpu")
        blocks = (
            sentences[at : at + _SENTENCES_AT_ONCE] for at in range(0, len(sentences), _SENTENCES_AT_ONCE)
        )
        return [
            with_vector(weights, self.names, change + flatten(weights, self.names))
            for block in blocks
            for change in local_changes(
                self.vocabulary.encode(block), self.precedents, start, self.config
            ).numpy()
        ]


@dataclass(frozen=True)
class Reranker:
    """A system's second pass. It has weights of its own, since the search does not see all features."""

    weights: Weights
    local: LocalWeights | None = None

    def __call__(
        self, sentences: Sequence[Tokens], lists: Sequence[Sequence[Translation]]
    ) -> list[list[Translation]]:
        return list(map(rerank, lists, self._weights_for(sentences)))

    def lists(self, sentences: Sequence[Tokens], lists: Lists) -> Lists:
        """Rerank a decoder's own `Lists`, which stay tensors."""
        names = [name for name in lists.sizes if name in self.weights]
        weights = lists.entries.score.new_tensor(
            [flatten(each, names) for each in self._weights_for(sentences)]
        )
        return lists.ranked_by((lists.values_of(names) * take(weights, lists.sentence)).sum(1))

    def _weights_for(self, sentences: Sequence[Tokens]) -> list[Weights]:
        return self.local(sentences, self.weights) if self.local else [self.weights] * len(sentences)
