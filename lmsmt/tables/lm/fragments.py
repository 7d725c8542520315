"""Scoring pieces of sentences whose neighbours are not yet known.

Another way to store a model registers its own forms of the four functions that are dispatched.
"""

from dataclasses import dataclass
from functools import reduce, singledispatch
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.tables.lm.model import NgramModel

Model = Any  # An `NgramModel`, or one that has registered its forms.


@dataclass(frozen=True)
class Fragments(Record):
    """The language model state of each of some strings. Each field is `(fragment,)`.

    Words that no n-gram can reach are left out, so that more hypotheses recombine.
    """

    left: Tensor  # The longest prefix that a preceding word can extend, as a node.
    right: Tensor  # The longest suffix that a following word can extend.
    whole: Tensor  # Whether both are the whole string, so that an n-gram can reach right through it.


@singledispatch
def score_fragments(model: Model, text: Ragged) -> tuple[Tensor, Fragments]:
    """The scores `(fragment,)` and states of non-empty strings, in the model's ids."""
    scores, prefix, suffix = scan_fragments(model, text.values, text.offsets)
    # Shorten both to what a neighbouring word can extend.
    left, right = take(model.left_state, prefix), take(model.right_state, suffix)
    return scores, Fragments(left, right, (left == right) & (take(model.length, left) == text.lengths))


@has_kernel("lmsmt.tables.lm.compiled")
def scan_fragments(model: NgramModel, words: Tensor, offsets: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """For each row of a `Ragged`: its summed gains, and its longest prefix and suffix that are n-grams."""
    text = Ragged(words, offsets)
    ngrams = torch.stack(model.scan(text))  # (order, word)
    scores = text.sum(reduce(torch.add, take(model.gain, ngrams)))
    # Nodes are numbered by length, so a maximum finds the longest.
    starts_fragment = text.positions + 1 == take(model.length, ngrams)
    prefix = maximum(text.rows, (ngrams * starts_fragment).amax(0), len(text), 0)
    return scores, prefix, take(ngrams.amax(0), text.offsets[1:] - 1)


@singledispatch
def join_fragments(model: Model, first: Fragments, second: Fragments) -> tuple[Tensor, Fragments]:
    """What writing `first` before `second` adds to their scores `(fragment,)`, and the joined states."""
    rows = torch.arange(len(first), device=first.left.device)
    return join_fragment_rows(model, first, rows, second, rows)


@has_kernel("lmsmt.tables.lm.compiled")
def join_fragment_rows(
    model: NgramModel, first: Fragments, first_rows: Tensor, second: Fragments, second_rows: Tensor
) -> tuple[Tensor, Fragments]:
    """What writing `first[first_rows]` before `second[second_rows]` adds to the scores, and the new states.

    The rows and the results are `(fragment,)`.
    """
    first, second = first[first_rows], second[second_rows]
    # The n-grams that cross each seam, as (found,) tensors. Their gains are all that the join adds.
    rows, ngrams, reach = _crossing_ngrams(model, first.right, second.left)
    scores = model.gain.new_zeros(len(first)).index_add_(0, rows, take(model.gain, ngrams))

    # A state changes only where an n-gram covers all of a string.
    def whole_length(fragments: Fragments) -> Tensor:
        return take(take(model.length, fragments.left) * fragments.whole, rows)

    covers_first = take(model.length, ngrams) - reach == whole_length(first)
    covers_second = reach == whole_length(second)
    # The longest such n-gram, which is the largest node, takes the place of the outer state.
    left = first.left.scatter_reduce(0, rows, take(model.left_state, ngrams) * covers_first, "amax")
    right = second.right.scatter_reduce(0, rows, take(model.right_state, ngrams) * covers_second, "amax")
    # The joined string is whole if one n-gram spells all of it and is both of its states.
    length = take(model.length, first.left) + take(model.length, second.left)
    whole = first.whole & second.whole & (left == right) & (take(model.length, left) == length)
    return scores, Fragments(left, right, whole)


def _crossing_ngrams(model: NgramModel, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Every n-gram made of a suffix of `before: (seam,)` and a prefix of `after: (seam,)`.

    Returns three `(found,)` tensors: its seam, its node, and how many words it takes from `after`.
    """
    # List all suffixes of each state `before`, by its suffix links: `rows` and `ngrams` are (suffix,).
    rows = _worth_keeping((before > 0) & (after > 0))
    suffixes = [(rows, take(before, rows))]
    for _ in range(model.order - 2):
        shorter = take(model.suffix, suffixes[-1][1])
        kept = _worth_keeping(shorter)
        suffixes.append((take(suffixes[-1][0], kept), take(shorter, kept)))
    rows, ngrams = (torch.cat(column) for column in zip(*suffixes, strict=True))

    # Extend all of them by the words of `after`, one at a time, for as long as the model has the n-gram.
    found = [(rows[:0], ngrams[:0], ngrams[:0])]
    for reach, words in enumerate(model.words, 1):
        longer = model.extend(ngrams, take(words, take(after, rows)))
        kept = _worth_keeping(longer)
        rows, ngrams = take(rows, kept), take(longer, kept)
        found.append((rows, ngrams, torch.full_like(ngrams, reach)))
    rows, ngrams, reaches = (torch.cat(column) for column in zip(*found, strict=True))
    return rows, ngrams, reaches


def _worth_keeping(nodes: Tensor) -> Tensor:
    """The rows of `nodes: (row,)` that are not 0. Those add nothing, so a GPU keeps all and need not wait."""
    return pick(nodes) if nodes.is_cpu else torch.arange(len(nodes), device=nodes.device)


def begin_sentence(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    """Put `<s>` before each fragment. Doing so again changes nothing."""
    nothing = torch.zeros_like(fragments.left)
    marker = Fragments(nothing, nothing + markers(model)[0], torch.zeros_like(fragments.whole))
    return join_fragments(model, marker, fragments)


def end_sentence(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    """Put `</s>` after each fragment. Doing so again changes nothing."""
    nothing = torch.zeros_like(fragments.left)
    marker = Fragments(nothing + markers(model)[1], nothing, torch.zeros_like(fragments.whole))
    return join_fragments(model, fragments, marker)


def marker_gains(model: Model) -> Tensor | float:
    """`()`: what the two markers themselves add to every sentence."""
    return markers(model)[2]


@singledispatch
def markers(model: Model) -> tuple[Tensor | int, Tensor | int, Tensor | float]:
    """The right state of `<s>`, the left state of `</s>`, and the sum of their gains."""
    return (
        model.right_state[BEGIN + 1],
        model.left_state[END + 1],
        model.gain[BEGIN + 1] + model.gain[END + 1],
    )


@singledispatch
def rest_costs(model: Model, fragments: Fragments) -> Tensor:
    """`(fragment,)`: an estimate of what the unknown neighbours will add. It only steers pruning."""
    return take(model.left_rest, fragments.left) + take(model.right_rest, fragments.right)
