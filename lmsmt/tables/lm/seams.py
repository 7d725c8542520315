"""The n-grams that cross the seam between two strings, found in one way on a CPU and another on a GPU."""

from typing import TYPE_CHECKING

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.tables.lm.model import NgramModel

if TYPE_CHECKING:
    from lmsmt.tables.lm.fragments import Fragments


def join_by_list(model: NgramModel, first: "Fragments", second: "Fragments") -> tuple[Tensor, Tensor, Tensor]:
    """The `(fragment,)` gains of joins and their outer states, from a list of the n-grams that exist."""
    # The n-grams that cross each seam, as (found,) tensors. Their gains are all that the join adds.
    rows, ngrams, reach = _crossing_ngrams(model, first.right, second.left)
    scores = model.gain.new_zeros(len(first)).index_add_(0, rows, take(model.gain, ngrams))
    # A state changes only where an n-gram covers all of a string.
    covers_first = take(model.length, ngrams) - reach == take(_whole_length(model, first), rows)
    covers_second = reach == take(_whole_length(model, second), rows)
    # The longest such n-gram, which is the largest node, takes the place of the outer state.
    left = first.left.scatter_reduce(0, rows, take(model.left_state, ngrams) * covers_first, "amax")
    right = second.right.scatter_reduce(0, rows, take(model.right_state, ngrams) * covers_second, "amax")
    return scores, left, right


def join_by_table(
    model: NgramModel, first: "Fragments", second: "Fragments"
) -> tuple[Tensor, Tensor, Tensor]:
    """`join_by_list` from a table of all n-grams that might exist. It takes few kernels and never waits."""
    if model.order == 1:
        return model.gain.new_zeros(len(first)), first.left, second.right
    # (suffix, fragment): the suffixes of the state before each seam, from the longest to absent ones.
    suffixes = [first.right]
    for _ in range(model.order - 2):
        suffixes.append(take(model.suffix, suffixes[-1]))
    # Extend them by one word after the seam at a time. An absent n-gram is 0, and stays so.
    found = [torch.stack(suffixes)]
    for words in model.words.index_select(1, second.left):
        found.append(model.extend(found[-1], words))
    ngrams = torch.stack(found[1:])  # (reach, suffix, fragment)
    reach = torch.arange(1, model.order, device=ngrams.device)[:, None, None]
    covers_first = take(model.length, found[0]) == _whole_length(model, first)
    covers_second = reach == _whole_length(model, second)
    left = first.left.maximum((take(model.left_state, ngrams) * covers_first).amax((0, 1)))
    right = second.right.maximum((take(model.right_state, ngrams) * covers_second).amax((0, 1)))
    return take(model.gain, ngrams).sum((0, 1)), left, right


def _whole_length(model: NgramModel, fragments: "Fragments") -> Tensor:
    """`(fragment,)`: the length of each string that is whole, and else 0."""
    return take(model.length, fragments.left) * fragments.whole


def _crossing_ngrams(model: NgramModel, before: Tensor, after: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Every n-gram made of a suffix of `before: (seam,)` and a prefix of `after: (seam,)`.

    Returns three `(found,)` tensors: its seam, its node, and how many words it takes from `after`.
    """
    # List all suffixes of each state `before`, by its suffix links: `rows` and `ngrams` are (suffix,).
    rows = pick((before > 0) & (after > 0))
    suffixes = [(rows, take(before, rows))]
    for _ in range(model.order - 2):
        shorter = take(model.suffix, suffixes[-1][1])
        kept = pick(shorter)
        suffixes.append((take(suffixes[-1][0], kept), take(shorter, kept)))
    rows, ngrams = (torch.cat(column) for column in zip(*suffixes, strict=True))

    # Extend all of them by the words of `after`, one at a time, for as long as the model has the n-gram.
    found = [(rows[:0], ngrams[:0], ngrams[:0])]
    for reach, words in enumerate(model.words, 1):
        longer = model.extend(ngrams, take(words, take(after, rows)))
        kept = pick(longer)
        rows, ngrams = take(rows, kept), take(longer, kept)
        found.append((rows, ngrams, torch.full_like(ngrams, reach)))
    rows, ngrams, reaches = (torch.cat(column) for column in zip(*found, strict=True))
    return rows, ngrams, reaches
