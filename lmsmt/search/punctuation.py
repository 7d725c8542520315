"""Punctuation as a place to cut sentences, and as a wall that inversions do not cross."""

import unicodedata

from torch import Tensor

from lmsmt.base.tensors import Ragged, prefix_sums
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.raw.tokens import MARKS

_SENTENCE_MARKS = set(".!?。！？؟।")
_CLAUSE_MARKS = _SENTENCE_MARKS | set(",;:、，；：،؛")


def break_strength(token: str) -> int:
    """3 for the end of a sentence, 2 for the end of a clause, 1 for other punctuation, 0 for a word."""
    text = token.strip(MARKS)
    if not text or not all(unicodedata.category(letter).startswith("P") for letter in text):
        return 0
    return 1 + (text[-1] in _CLAUSE_MARKS) + (text[-1] in _SENTENCE_MARKS)


def marks_before(source: Source) -> Ragged:
    """A running count of the batch's clause and sentence marks, for `crosses_marks`."""
    is_mark = [break_strength(token) >= 2 for tokens in source.tokens for token in tokens]
    return source.words.with_values(prefix_sums(source.words.values.new_tensor(is_mark)))


def crosses_marks(merges: Merges, marks: Ragged) -> Tensor:
    """`(merge,)`: whether a merge is an inversion with such a mark in its span."""
    return merges.inverted & (marks.at(merges.sentence, merges.end) > marks.at(merges.sentence, merges.start))
