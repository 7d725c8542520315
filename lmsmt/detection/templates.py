"""Keys that describe each word in its context. Every function gives `(word,)` tensors."""

from itertools import pairwise

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.hashing import append, mix
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.detection.evidence import Evidence


def window(text: Ragged) -> list[Tensor]:
    """The values from two words before to two words after."""
    return [text.beside(step, -BEGIN, -END) for step in range(-2, 3)]


def patterns(five: list[Tensor]) -> list[Tensor]:
    """The two pairs and the three triples of a window that hold its middle."""
    pairs = [append(mix(first), second) for first, second in pairwise(five[:4])]
    return [*pairs[1:], *map(append, pairs, five[2:])]


def source_templates(evidence: Evidence) -> list[Tensor]:
    """The linked source words with the neighbours of either side, without the word and with it."""
    source, word = evidence.linked_words()
    previous, own, following = window(evidence.target)[1:4]
    # Summing hashes over a word's links gives one key, (word,), for the whole set of its source words.
    before, linked, after = (
        torch.zeros_like(own).index_add_(0, word, mix(take(column, source)))
        for column in window(evidence.source)[1:4]
    )
    alone, pair = mix(linked), append(mix(linked), own)
    earlier = window(evidence.target.with_values(linked))[1]
    return [
        *(alone, *(append(alone, each) for each in (before, after, earlier))),
        *(pair, *(append(pair, each) for each in (before, after, previous, following))),
    ]
