"""Telling hypotheses apart by their words, for the recombinations of Gascó i Mora 2008, section 5.2.2."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Record, take
from lmsmt.base.tensors.groups import first_with_same_key, maximum
from lmsmt.base.tensors.hashing import hash_rows, powers
from lmsmt.contract.feature import StateFeature
from lmsmt.contract.inputs import Options
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary


@dataclass(frozen=True)
class Spelling(Record):
    """The hashes of the words of hypotheses. Each field is `(hypothesis,)`."""

    hash: Tensor
    power: Tensor  # `powers` of its length


class Speller(StateFeature):
    """Carries a hash of each hypothesis' words through the search, and scores nothing."""

    takes_gaps = True

    def __init__(self) -> None:
        super().__init__(None, Vocabularies(Vocabulary([]), Vocabulary([])))

    def start_states(self, context: Any, options: Options) -> tuple[Tensor, Spelling]:
        words = options.target.words
        return torch.zeros_like(options.start[:, None], dtype=torch.float32), Spelling(
            hash_rows(words), powers(words.lengths)
        )

    def join_states(
        self, context: Any, first: Spelling, second: Spelling, inverted: Tensor
    ) -> tuple[Tensor, Spelling]:
        joined = Spelling(first.hash * second.power + second.hash, first.power * second.power)
        return torch.zeros_like(joined.hash[:, None], dtype=torch.float32), joined


def pooled(scores: Tensor, keys: Tensor, sharpness: float) -> Tensor:
    """`(row,)`: what lifts the best of the `scores` of each key to the log of their summed probabilities."""
    group = first_with_same_key(keys)
    below = scores - take(maximum(group, scores, len(scores), -torch.inf), group)
    sums = torch.zeros_like(scores).index_add_(0, group, (sharpness * below).exp())
    return take(sums, group).log() / sharpness
