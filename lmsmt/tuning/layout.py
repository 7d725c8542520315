"""Between a decoder's named weights and the flat vectors that tuners work on."""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.errors import require
from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.groups import count
from lmsmt.contract.sparse import SparseFeature
from lmsmt.contract.traits import Traits
from lmsmt.contract.weights import flatten, with_vector
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import read_out
from lmsmt.search.texts import Texts


class Layout:
    """A vector holds the weights of the tunable features, and then those of the `sparse` features' slots."""

    def __init__(self, decoder: Decoder, with_slots: bool) -> None:
        self._decoder = decoder
        tunable = {name: feature for name, feature in decoder.features.items() if feature.tunable}
        self.sparse = {
            name: cast(SparseFeature, feature)
            for name, feature in tunable.items()
            if with_slots and Traits.of(feature).is_sparse
        }
        self.dense = [name for name in tunable if name not in self.sparse]
        require(bool(self.dense), "No feature has a weight that can be tuned. Add one.")
        sizes = [tunable[name].size for name in self.dense]
        self._ends = np.cumsum(sizes + [len(feature.slot_weights) for feature in self.sparse.values()])

    def vector(self) -> NDArray:
        """The decoder's present weights."""
        weights = self._decoder.weights
        slots = [weights[name][0] * each.slot_weights.cpu().numpy() for name, each in self.sparse.items()]
        return np.concatenate([flatten(weights, self.dense), *slots], dtype=np.float64)

    def decoder(self, vector: NDArray) -> Decoder:
        """The decoder with `vector` as its weights, scaled so that the dense ones have an absolute sum of 1.

        That keeps pruning thresholds meaningful. The sparse features are changed in place.
        """
        scale = np.abs(vector[: self._ends[len(self.dense) - 1]]).sum() or 1.0
        dense, *slots = np.split(vector / scale, self._ends[len(self.dense) - 1 : -1])
        for feature, own in zip(self.sparse.values(), slots, strict=True):
            feature.slot_weights = feature.slot_weights.new_tensor(own)
        weights = with_vector(self._decoder.weights, self.dense, dense)
        return replace(self._decoder, weights=weights | {name: [1.0] for name in self.sparse})

    @torch.inference_mode()
    def slots(self, sentences: Sequence[Tokens], lists: Lists) -> Ragged:
        """For each translation of `lists`, the places in the vector of its active slots."""
        rows, slots = [torch.zeros(0, dtype=torch.int64, device="cpu")], []
        if self.sparse and any(sentences):
            vocabularies = self._decoder.vocabularies
            seen = self._decoder.as_features_see(sentences, read_out(lists, vocabularies.target))
            texts = Texts.encode(*seen, vocabularies, self._decoder.device)
            for feature, start in zip(self.sparse.values(), self._ends[len(self.dense) - 1 :], strict=False):
                active = feature.active_slots(feature.prepare(texts.source), texts.derivations).to("cpu")
                rows.append(texts.entries[active.rows])
                slots.append(active.values + int(start))
        owner = torch.cat(rows)
        return Ragged.from_lengths(
            torch.cat([rows[0], *slots])[owner.argsort(stable=True)], count(owner, len(lists.entries))
        )
