"""Scoring pieces of sentences whose neighbours are not yet known.

Another way to store a model registers its own forms of the four functions that are dispatched.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce, singledispatch
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.kernels import has_kernel
from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.seams import join_by_list, join_by_table

Model = Any  # An `NgramModel`, or one that has registered its forms.
_STATES_AT_ONCE = 2**19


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
    join = join_by_list if first.left.is_cpu else join_by_table
    scores, left, right = join(model, first, second)
    # The joined string is whole if one n-gram spells all of it and is both of its states.
    length = take(model.length, first.left) + take(model.length, second.left)
    whole = first.whole & second.whole & (left == right) & (take(model.length, left) == length)
    return scores, Fragments(left, right, whole)


def begin_sentence(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    """Put `<s>` before each fragment. Doing so again changes nothing."""
    if not _tabulates(model, fragments):
        return _after_begin(model, fragments)
    gains, joined = _for_all_states(model, _after_begin)
    right = fragments.right.maximum(take(joined.right, fragments.left) * fragments.whole)
    return take(gains, fragments.left), Fragments(right * 0, right, torch.zeros_like(fragments.whole))


def end_sentence(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    """Put `</s>` after each fragment. Doing so again changes nothing."""
    if not _tabulates(model, fragments):
        return _before_end(model, fragments)
    gains, joined = _for_all_states(model, _before_end)
    left = fragments.left.maximum(take(joined.left, fragments.right) * fragments.whole)
    return take(gains, fragments.right), Fragments(left, left * 0, torch.zeros_like(fragments.whole))


def _after_begin(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    nothing = torch.zeros_like(fragments.left)
    marker = Fragments(nothing, nothing + markers(model)[0], torch.zeros_like(fragments.whole))
    return join_fragments(model, marker, fragments)


def _before_end(model: Model, fragments: Fragments) -> tuple[Tensor, Fragments]:
    nothing = torch.zeros_like(fragments.left)
    marker = Fragments(nothing + markers(model)[1], nothing, torch.zeros_like(fragments.whole))
    return join_fragments(model, fragments, marker)


def _tabulates(model: Model, fragments: Fragments) -> bool:
    """Whether joins with a marker are looked up. On a GPU each would take a hundred kernels."""
    return isinstance(model, NgramModel) and model.order > 1 and not fragments.left.is_cpu


def _for_all_states(model: NgramModel, join: Callable[..., Any]) -> tuple[Tensor, Fragments]:
    """What `join` gives for the whole string of each node that can be a state. It is computed once."""
    key = join.__name__, model.gain.device
    if key not in model.tabulated:
        nodes = torch.arange(model.words.shape[1], dtype=model.left_state.dtype, device=model.gain.device)
        parts = [join(model, Fragments(each, each, each > 0)) for each in nodes.split(_STATES_AT_ONCE)]
        gains, states = zip(*parts, strict=True)
        model.tabulated[key] = torch.cat(gains), Fragments.concatenate(states)
    return model.tabulated[key]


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
