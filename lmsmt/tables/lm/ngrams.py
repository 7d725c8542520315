"""A back-off model as plain lists of n-grams: what is estimated, and what an ARPA file holds."""

from dataclasses import dataclass

from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, take
from lmsmt.corpus.vocabulary import BEGIN, END, Vocabulary

MAX_NGRAMS = 2**31 - 2  # Their numbers have 32 bits.
TOO_MANY_NGRAMS = f"A model holds at most {MAX_NGRAMS:,} n-grams. Lower its order, or give it less text."


@dataclass(frozen=True)
class Ngrams(Record):
    """The n-grams of one order, with natural logarithms."""

    words: Tensor  # (ngram, order)
    log_probability: Tensor  # (ngram,): of the last word, given the others
    log_backoff: Tensor  # (ngram,): paid when the n-gram is a context that lacks the next word


@dataclass(frozen=True)
class BackoffModel:
    """A back-off model as a list of n-grams for each order.

    `orders[0]` holds one unigram for each word of the vocabulary, in the order of their ids.
    """

    vocabulary: Vocabulary
    orders: list[Ngrams]
    # If they are known: for each order from 2, the `(ngram,)` rows of its prefixes and suffixes below.
    links: list[tuple[Tensor, Tensor]] | None = None


def wrap_in_markers(sentences: Ragged) -> Ragged:
    """Put `<s>` before each sentence and `</s>` after it."""
    words = sentences.values.new_full((len(sentences.values) + 2 * len(sentences),), END)
    wrapped = Ragged.from_lengths(words, sentences.lengths + 2)
    words.index_fill_(0, wrapped.offsets[:-1], BEGIN)
    words[take(wrapped.offsets, sentences.rows) + sentences.positions + 1] = sentences.values
    return wrapped
