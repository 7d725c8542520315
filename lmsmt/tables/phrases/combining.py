"""One phrase table from several whose words have the same ids."""

from collections.abc import Sequence

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import count, distinct, maximum
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.tables.phrases.extract import pair_keys
from lmsmt.tables.phrases.scoring import promise_of
from lmsmt.tables.phrases.table import PhraseTable, Translations

_PROBABILITIES = (
    0,
    2,
    4,
)  # The columns of which a table that lacks a pair says 0. The fifth is the joint one.


class Union:
    """The distinct pairs among some rows. Methods take `(row, ...)` values, and give `(pair, ...)` ones."""

    def __init__(self, source: Ragged, target: Ragged) -> None:
        self.first, self._pair = distinct(pair_keys(source, target))
        self.last = maximum(self._pair, torch.arange(len(source), device="cpu"), len(self.first), 0)

    def sum(self, values: Tensor) -> Tensor:
        return values.new_zeros(len(self.first), *values.shape[1:]).index_add_(0, self._pair, values)

    def mean(self, values: Tensor) -> Tensor:
        return self.sum(values) / count(self._pair, len(self.first)).view(-1, *[1] * (values.dim() - 1))


def shares_of(probabilities: Tensor, given: Ragged) -> Tensor:
    """`(pair,)`: the share of each among the pairs with the same `given` phrase."""
    first, phrase = distinct(hash_rows(given))
    return probabilities / take(
        probabilities.new_zeros(len(first)).index_add_(0, phrase, probabilities), phrase
    )


def interpolate(tables: Sequence[PhraseTable]) -> PhraseTable:
    """The mean of each probability over all tables, and of each other score over those that have the pair."""
    sources = Ragged.concatenate(
        [each.sources[torch.repeat_interleave(each.offsets.diff())] for each in tables]
    )
    whole = Translations.concatenate([each.translations for each in tables])
    union, values = Union(sources, whole.words), whole.scores.double().exp()
    is_probability = torch.tensor(
        [column in _PROBABILITIES for column in range(values.shape[1])], device="cpu"
    )
    scores = (union.sum(values) / len(tables)).where(is_probability, union.mean(values)).log().float()
    kept = whole[union.first]
    translations = Translations(kept.words, kept.links, scores, union.sum(whole.count))
    return PhraseTable.build(sources[union.first], translations, promise_of(scores[:, :4]))
