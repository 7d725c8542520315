"""Keeping only the phrase pairs that neither lose a protected span nor invent one."""

import zlib

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import spooled_prefix_sums
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.raw.tokens import stand_in_of
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.tables.align.blocks import Blocks
from lmsmt.tables.phrases.extract import Occurrences

_WORDS_AT_ONCE = 2**20


class SameStandIns:
    """A filter on occurrences in `corpus`: both sides must have each stand-in equally often."""

    def __init__(self, corpus: Bitext, vocabularies: Vocabularies) -> None:
        self._source = _running_hashes(corpus.source, vocabularies.source)
        self._target = _running_hashes(corpus.target, vocabularies.target)

    def __call__(self, found: Occurrences) -> Occurrences:
        return found[pick(self.agree(found.blocks))]

    def agree(self, blocks: Blocks) -> Tensor:
        """`(block,)`: whether both sides of each block have the same stand-ins."""
        source = take(self._source, blocks.source_end) - take(self._source, blocks.source_start)
        target = take(self._target, blocks.target_end) - take(self._target, blocks.target_start)
        return source == target


def _running_hashes(text: Ragged, vocabulary: Vocabulary) -> Tensor:
    """`(word + 1,)`: sums of a hash that is 0 for every word but the stand-ins."""
    hashes = [zlib.crc32((stand_in_of(word) or "").encode()) for word in vocabulary.words]
    table = torch.tensor(hashes, device="cpu")
    return spooled_prefix_sums(take(table, words) for words in text.values.split(_WORDS_AT_ONCE))
