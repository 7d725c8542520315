"""BERTScore (Zhang et al. 2020): each subword is matched with the most similar one of the other text."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import ClassVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence

from lmsmt.base.errors import require
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.io.scratch import memory_bytes
from lmsmt.base.parallel.gpus import default_device
from lmsmt.metrics.metric import Metric, SentenceMetric
from lmsmt.metrics.registry import register
from lmsmt.training.pretrained.encoding import EncoderConfig, WordEncoder
from lmsmt.training.pretrained.hub import Origin, require_transformers

_TEXTS_AT_ONCE = 1000
_COSINES_AT_ONCE = 2**24


@register("bertscore")
class BertScore(SentenceMetric):
    """The F-score of BERTScore from 0 to 100, without idf weights or rescaling. The best reference counts.

    `bertscore:MODEL` names another encoder, and `bertscore:MODEL:LAYER` its layer too.
    """

    title = "BERTScore"
    model: ClassVar[str] = "google-bert/bert-base-multilingual-cased"
    layer: ClassVar[int | None] = None
    """Unset, it lies three quarters of the way up, where the paper finds the best layers."""

    @classmethod
    def with_argument(cls, argument: str) -> type[Metric]:
        model, _, layer = argument.rpartition(":")
        settings = (
            {"model": model, "layer": int(layer)} if model and layer.isdecimal() else {"model": argument}
        )
        return type(cls.__name__, (cls,), {"__module__": cls.__module__, **settings})

    @classmethod
    def fetch_model(cls, is_stored: bool = False) -> None:
        require_transformers()
        if is_stored:
            Origin.fetch(cls.model, is_stored=True)
        _embedder(cls.model, cls.layer, default_device())

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        scores = []
        for start in range(0, len(translations), _TEXTS_AT_ONCE):
            own = translations[start : start + _TEXTS_AT_ONCE]
            references = [self.text.references[each] for each in sentences[start : start + _TEXTS_AT_ONCE]]
            vectors = self._vectors([*own, *(line for lines in references for line in lines)])
            scores += [
                _f_scores([vectors[text]], [vectors[line] for line in lines]).max()
                for text, lines in zip(own, references, strict=True)
            ]
        return np.column_stack([torch.stack(scores).cpu().double(), np.ones(len(scores))])

    def pairwise_statistics(self, translations: Sequence[str]) -> Callable[[slice], NDArray]:
        references = [line for (line,) in self.text.references]
        vectors = self._vectors([*translations, *references])
        others = [vectors[line] for line in references]
        step = 1 + _COSINES_AT_ONCE // (len(others) * max(len(each[0]) for each in vectors.values()) ** 2 + 1)

        def of_rows(rows: slice) -> NDArray:
            own = [vectors[text] for text in translations[rows]]
            parts = [_f_scores(own[start : start + step], others) for start in range(0, len(own), step)]
            scores = torch.cat(parts).cpu().double().numpy()
            return np.stack([scores, np.ones_like(scores)], axis=-1)

        return of_rows

    def _vectors(self, texts: Sequence[str]) -> dict[str, "Embedded"]:
        return _embedder(self.model, self.layer, default_device())(texts)


Embedded = tuple[Tensor, Tensor]
"""A text's `(subword, size)` unit vectors, and the `(subword,)` share of each. A special token has none."""


class _Embedder:
    """Embeds texts, and remembers the latest for as far as `memory=` allows."""

    def __init__(self, encoder: WordEncoder, device: torch.device) -> None:
        self._encoder, self._device = encoder, device
        self._known: dict[str, Embedded] = {}
        self._bytes = 0

    @torch.inference_mode()
    def __call__(self, texts: Sequence[str]) -> dict[str, Embedded]:
        new = [text for text in dict.fromkeys(texts) if text not in self._known]
        parts: dict[str, list[Embedded]] = {text: [] for text in new}
        for row, states, is_text in self._encoder.states_of_texts(new, self._device):
            parts[new[row]].append((torch.nn.functional.normalize(states), is_text))
        for text, own in parts.items():
            vectors, is_text = map(torch.cat, zip(*own, strict=True))
            self._known[text] = vectors, is_text / is_text.sum().clamp(min=1)
            self._bytes += vectors.nbytes
        # What is used goes to the end of the dictionary, and what must be forgotten is taken from its start.
        found = {text: self._known.pop(text) for text in dict.fromkeys(texts)}
        self._known |= found
        while self._bytes > memory_bytes():
            self._bytes -= self._known.pop(next(iter(self._known)))[0].nbytes
        return found


@lru_cache(2)
def _embedder(model: str, layer: int | None, device: torch.device) -> _Embedder:
    origin = Origin.fetch(model)
    require(layer != 0, "The layer of BERTScore counts from 1.")
    layer = layer or max(1, 3 * getattr(origin.config(), "num_hidden_layers", 1) // 4)
    return _Embedder(WordEncoder(origin, EncoderConfig(NameOrFolder(model), layer)), device)


def _f_scores(translations: Sequence[Embedded], references: Sequence[Embedded]) -> Tensor:
    """`(translation, reference)`: the F-score of each pair."""
    (own, own_shares), (others, other_shares) = _padded(translations), _padded(references)
    # (translation, its subword, reference, its subword). Padding has the cosine 0, and no share.
    cosines = torch.einsum("aih,bjh->aibj", own, others)
    precision = (cosines.amax(3) * own_shares[..., None]).sum(1)
    recall = (cosines.amax(1) * other_shares).sum(2)
    return (200 * precision * recall / (precision + recall)).nan_to_num()


def _padded(texts: Sequence[Embedded]) -> list[Tensor]:
    return [pad_sequence(list(column), batch_first=True) for column in zip(*texts, strict=True)]
