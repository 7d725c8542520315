"""Giving ids to the words of a text that may come in parts, without holding it as strings."""

from collections.abc import Iterable, Sequence
from itertools import chain

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.tensors import Ragged
from lmsmt.corpus.vocabulary import Vocabulary


class _Numbers(dict[str, int]):
    """Gives a word the next number when it is first looked up."""

    def __missing__(self, word: str) -> int:
        self[word] = number = len(self)
        return number

    def of(self, words: Iterable[str]) -> NDArray:
        return np.fromiter(map(self.__getitem__, words), np.int32)


class Numbering:
    """Sentences whose words are numbered as they first occur, until `encoded` gives them their ids."""

    def __init__(self, sentences: Sequence[Sequence[str]] = ()) -> None:
        self._numbers = _Numbers()
        self._parts = [self._numbers.of(chain.from_iterable(sentences))]  # Each is (token,).
        self._lengths = [np.fromiter(map(len, sentences), np.int64)]  # Each is (sentence,).

    def extend(self, later: "Numbering") -> None:
        """Take in the sentences that follow these."""
        renumbered = self._numbers.of(later._numbers)
        self._parts += [renumbered[part] for part in later._parts]
        self._lengths += later._lengths

    def encoded(self, known: Vocabulary | None = None) -> tuple[Ragged, Vocabulary]:
        """The sentences as ids, and their vocabulary: any `known` words, and then the most frequent first."""
        words, counts = list(self._numbers), np.zeros(len(self._numbers), np.int64)
        for part in self._parts:
            np.add.at(counts, part, 1)
        vocabulary = Vocabulary(map(words.__getitem__, np.argsort(-counts, kind="stable").tolist()))
        vocabulary = known.extended(vocabulary) if known else vocabulary
        ids = np.array(vocabulary.ids(words), np.int32)
        values = np.concatenate([ids[part] for part in self._parts], dtype=np.int64)
        lengths = np.concatenate(self._lengths)
        return Ragged.from_lengths(torch.from_numpy(values), torch.from_numpy(lengths)), vocabulary
