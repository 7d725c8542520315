"""Word classes by the exchange algorithm (Kneser and Ney 1993).

Each word in turn moves to the class where it makes a class bigram model of the text likeliest. Up to a
constant, that log likelihood is the sum of `n log n` over class bigram counts, less twice that sum over
class counts.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.base.io.spilling.columns import computed, counted, sorted_rows, stretches, summed, taken
from lmsmt.base.progress import progress
from lmsmt.base.tensors import prefix_sums
from lmsmt.corpus.vocabulary import MARKERS
from lmsmt.tables.lm.counting import Counts, count_ngrams
from lmsmt.tables.lm.text import Text


def induce_classes(
    sentences: Iterable[Sequence[str]] | Text, class_count: int, passes: int
) -> dict[str, int]:
    """A class, from 0, for each word of `sentences`."""
    text = sentences if isinstance(sentences, Text) else Text.of(sentences)
    vocabulary = text.vocabulary
    clustering = _Clustering(count_ngrams(text, 2)[1], len(vocabulary), class_count)
    words = range(len(MARKERS), len(vocabulary))
    for _ in progress(range(passes), "Word classes", "pass"):
        if sum(map(clustering.improve, words)) == 0:
            break
    return {vocabulary.words[word]: int(clustering.class_of[word]) for word in words}


def _n_log_n(counts: NDArray) -> NDArray:
    return counts * np.log(np.maximum(counts, 1))


class _Neighbours:
    """For each word, the distinct words on one side of it, and how often each stands there."""

    def __init__(self, own: Tensor, other: Tensor, counts: Tensor, word_count: int) -> None:
        """`own` and `other` are the two words of each bigram. Like `counts`, they are `(bigram,)`."""
        order = sorted_rows(len(own), lambda rows: own[rows])
        self._words, self._counts = (taken(each, order).numpy() for each in (other, counts))
        self._offsets = prefix_sums(counted(word_count, own)).tolist()

    def by_class(self, word: int, class_of: NDArray, class_count: int) -> NDArray:
        """`(class,)`: how often a word of each class stands beside `word`."""
        rows = slice(self._offsets[word], self._offsets[word + 1])
        return np.bincount(class_of.take(self._words[rows]), self._counts[rows], minlength=class_count)


class _Clustering:
    """A class for each word, with the class bigram counts. The markers keep the last class to themselves."""

    def __init__(self, pairs: Counts, word_count: int, class_count: int) -> None:
        self.class_of = (np.arange(word_count) - len(MARKERS)) % class_count
        self.class_of[: len(MARKERS)] = class_count
        self.bigrams = np.zeros((class_count + 1, class_count + 1))
        first, second = pairs.words.unbind(1)
        for rows in stretches(len(pairs)):
            classes = self.class_of[pairs.words[rows].numpy()]  # (bigram, 2)
            np.add.at(self.bigrams, (classes[:, 0], classes[:, 1]), pairs.count[rows].double().numpy())
        self.sizes = self.bigrams.sum(1)
        # A word's bigrams with itself move with it on both sides, so they are counted apart.
        apart = computed(len(pairs), lambda rows: pairs.count[rows].double() * (first[rows] != second[rows]))
        self._repeats = summed(word_count, first, lambda rows: pairs.count[rows] - apart[rows]).numpy()
        self._after = _Neighbours(first, second, apart, word_count)
        self._before = _Neighbours(second, first, apart, word_count)

    def improve(self, word: int) -> bool:
        """Move `word` to its best class, and say whether that is a new one."""
        # (class,): how often each class follows the word, and how often it precedes it.
        after = self._after.by_class(word, self.class_of, len(self.bigrams))
        before = self._before.by_class(word, self.class_of, len(self.bigrams))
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
