"""The n-best lists of training sentences, in the form in which features can score them again."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import spool
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.factors import surfaces
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.search.differentiable.parts import ListParts
from lmsmt.search.forest.reading import spell
from lmsmt.tuning.objective import Objective

_SENTENCES_AT_ONCE = 2000


@dataclass(frozen=True)
class TrainingLists:
    """N-best lists, with all that training needs to know of each entry."""

    row: Tensor  # (sentence,): its place in the training text
    values: Tensor  # (entry, value): those of all features of the decoder, side by side
    statistics: Tensor  # (entry, statistic): those of the objective
    parts: ListParts


def written(tokenizer: Tokenizer, sentences: Sequence[Tokens]) -> list[str]:
    """Sentences in the words of the models, as lines. A system keeps its training text in no other form."""
    return [tokenizer.detokenize(surfaces(words)) for words in sentences]


def decode_fold(
    fold: HeldOutDecoding, rows: Tensor, size: int, objective: Objective, tokenizer: Tokenizer
) -> TrainingLists:
    """Up to `size` translations of the pairs of `fold`, which stand at `rows: (pair,)` of the training text.

    `objective` has their references. A sentence that is too long for one chart is left out.
    """
    decoder = fold.decoder

    def decode(numbers: list[int]) -> TrainingLists:
        lists, derivations = decoder.derive_batch([fold.sources[number] for number in numbers], size)
        own = rows.new_tensor(numbers)
        texts = written(tokenizer, spell(lists, decoder.vocabularies.target))
        statistics = torch.from_numpy(objective.statistics(own[lists.sentence].numpy(), texts)).float()
        parts = ListParts.of(derivations, len(numbers), keeps_common=False).to(rows.device)
        return TrainingLists(rows[own], lists.entries.values, statistics, parts)

    def block(start: int) -> list[TrainingLists]:
        sources = fold.sources[start : start + _SENTENCES_AT_ONCE]
        lengths = [len(each) * (len(each) <= decoder.config.max_length) for each in sources]
        return decoder.in_batches(lengths, size, lambda numbers: decode([start + each for each in numbers]))[
            1
        ]

    return spool(chain.from_iterable(map(block, range(0, len(rows), _SENTENCES_AT_ONCE))))
