"""What the orientation classifiers see of an anchor (section 5)."""

from collections.abc import Sequence
from functools import reduce

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.scans import running_max, running_min_from_end
from lmsmt.corpus.vocabulary import BEGIN, END

# A template joins the values of its elements. `left` and `right` are the words beside the anchor, `previous`
# and `next` the anchors beside it, and `left_end` and `right_end` the far words of its maximal spans.
ELEMENTARY = """
    bias  word  tag  parent  translation
    left.word  left.tag  left.parent  right.word  right.tag  right.parent
    previous.word  previous.tag  next.word  next.tag
"""
COMPOUND = """
    word+translation  word+parent  word+left.word  word+right.word  word+left.tag  word+right.tag
    word+previous.word  word+next.word  word+previous.word+next.word
    tag+left.tag+right.tag  tag+previous.tag+next.tag  translation+left.tag  translation+right.tag
    parent+left.parent+right.parent  tag+parent+left.parent  tag+parent+right.parent
"""
SPANS = "left_end.word  left_end.tag  right_end.word  right_end.tag"
COMPOUND_SPANS = """
    word+left_end.word  word+right_end.word  tag+left_end.tag+right_end.tag
    word+left.tag+left_end.tag  word+right.tag+right_end.tag
"""

Elements = dict[str, Tensor]
"""The `(anchor,)` values of the elements that templates join, by name."""


class Words:
    """The source words of a batch. Each tensor is `(word,)`."""

    def __init__(self, words: Ragged, tag: Tensor, parent: Tensor, is_candidate: Tensor) -> None:
        self.words, self.is_candidate = words, is_candidate
        self._columns = {"word": words.values, "tag": tag, "parent": parent}
        index, size = torch.arange(len(tag), device=tag.device), len(tag)
        # (word,): the nearest candidate before each word, and after it. `_read` keeps to the sentence.
        self._previous = running_max((index - 1).masked_fill(~is_candidate.roll(1), -1))
        self._next = running_min_from_end((index + 1).masked_fill(~is_candidate.roll(-1), size))

    def around(self, word: Tensor, translation: Tensor) -> Elements:
        """The elements of the anchors at `word: (anchor,)`."""
        places = {
            "": word,
            "left.": word - 1,
            "right.": word + 1,
            "previous.": take(self._previous, word),
            "next.": take(self._next, word),
        }
        return {"bias": 0 * word, "translation": translation, **self._read(word, places)}

    def span_ends(self, word: Tensor, left_length: Tensor, right_length: Tensor) -> Elements:
        """The elements at the far ends of the maximal spans of the anchors at `word: (anchor,)`.

        A span that is not there ends outside the sentence.
        """
        places = {
            "left_end.": (word - left_length).masked_fill(left_length == 0, -1),
            "right_end.": (word + right_length).masked_fill(right_length == 0, -1),
        }
        return self._read(word, places)

    def _read(self, word: Tensor, places: dict[str, Tensor]) -> Elements:
        sentence = take(self.words.rows, word)
        low, high = take(self.words.offsets, sentence), take(self.words.offsets, sentence + 1)
        return {
            prefix + name: take(column, at.clamp(low, high - 1))
            .masked_fill(at < low, BEGIN)
            .masked_fill(at >= high, END)
            for prefix, at in places.items()
            for name, column in self._columns.items()
        }


def fill(templates: Sequence[str], elements: Elements) -> Tensor:
    """`(anchor, template)`: a hash of each template's value."""
    columns = [reduce(append, [elements[name] for name in each.split("+")]) for each in templates]
    return torch.stack(columns, dim=1)
