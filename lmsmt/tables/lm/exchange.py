"""Word classes by the exchange algorithm (Kneser and Ney 1993).

Each word in turn moves to the class where it makes a class bigram model of the text likeliest. Up to a
constant, that log likelihood is the sum of `n log n` over class bigram counts, less twice that sum over
class counts.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.progress import progress
from lmsmt.corpus.vocabulary import MARKERS, Vocabulary
from lmsmt.tables.lm.ngrams import wrap_in_markers


def induce_classes(sentences: Sequence[Sequence[str]], class_count: int, passes: int) -> dict[str, int]:
    """A class, from 0, for each word of `sentences`."""
    vocabulary = Vocabulary.from_sentences(sentences)
    text = wrap_in_markers(vocabulary.encode(sentences))
    ids, continues = text.values.numpy(), text.positions.numpy()[1:] > 0
    clustering = _Clustering(ids[:-1][continues], ids[1:][continues], len(vocabulary), class_count)
    words = range(len(MARKERS), len(vocabulary))
    for _ in progress(range(passes), "Word classes", "pass"):
        if sum(map(clustering.improve, words)) == 0:
            break
    return {vocabulary.words[word]: int(clustering.class_of[word]) for word in words}


def _n_log_n(counts: NDArray) -> NDArray:
    return counts * np.log(np.maximum(counts, 1))


class _Clustering:
    """A class for each word, with the class bigram counts. The markers keep the last class to themselves."""

    def __init__(self, first: NDArray, second: NDArray, word_count: int, class_count: int) -> None:
        self.class_of = (np.arange(word_count) - len(MARKERS)) % class_count
        self.class_of[: len(MARKERS)] = class_count
        self.bigrams = np.zeros((class_count + 1, class_count + 1))
        np.add.at(self.bigrams, (self.class_of[first], self.class_of[second]), 1)
        self.sizes = self.bigrams.sum(1)
        # A word's bigrams with itself move with it on both sides, so they are counted apart.
        self._repeats = np.bincount(first[first == second], minlength=word_count)
        first, second = first[first != second], second[first != second]
        # For each word, the words that follow it and those that precede it, once for each occurrence.
        self._after, self._before = (
            np.split(other[np.argsort(own)], np.bincount(own, minlength=word_count).cumsum())
            for own, other in ((first, second), (second, first))
        )

    def improve(self, word: int) -> bool:
        """Move `word` to its best class, and say whether that is a new one."""
        # (class,): how often each class follows the word, and how often it precedes it.
        after, before = (
            np.bincount(self.class_of[neighbours[word]], minlength=len(self.bigrams))
            for neighbours in (self._after, self._before)
        )
        old, repeats = self.class_of[word], self._repeats[word]
        # Take the word out of its class, and put it where the likelihood gains most.
        self._count(old, -after, -before, -repeats)
        gains = self._gains(after, before, repeats)[:-1]
        new = int(gains.argmax()) if gains.max() > gains[old] + 1e-6 else old
        self._count(new, after, before, repeats)
        self.class_of[word] = new
        return bool(new != old)

    def _count(self, word_class: int, after: NDArray, before: NDArray, repeats: int) -> None:
        """Add a word's bigram counts to `word_class`. Negative counts take the word out."""
        self.bigrams[word_class] += after
        self.bigrams[:, word_class] += before
        self.bigrams[word_class, word_class] += repeats
        self.sizes[word_class] += after.sum() + repeats

    def _gains(self, after: NDArray, before: NDArray, repeats: int) -> NDArray:
        """`(class,)`: what the log likelihood gains if a word with these neighbours joins each class."""

        def growth(counts: NDArray, added: NDArray) -> NDArray:
            return _n_log_n(counts + added) - _n_log_n(counts)

        gains = growth(self.bigrams[:, after > 0], after[after > 0]).sum(1)
        gains += growth(self.bigrams.T[:, before > 0], before[before > 0]).sum(1)
        # Those two sums each grew the class's bigram with itself, as if the other had not.
        within = self.bigrams.diagonal()
        gains += growth(within, after + before + repeats) - growth(within, after) - growth(within, before)
        return gains - 2 * growth(self.sizes, after.sum() + repeats)
