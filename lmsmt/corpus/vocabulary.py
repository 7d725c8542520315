"""Words as integers."""

from collections import Counter
from collections.abc import Iterable, Sequence, Sized
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, filterfalse, pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.io.atomic import damaged, read_json, write_json
from lmsmt.base.tensors import Ragged

UNKNOWN, BEGIN, END = 0, 1, 2
MARKERS = ("<unk>", "<s>", "</s>")


class Vocabulary:
    """The words of one language, each with an integer id.

    Ids 0, 1 and 2 are the markers of an unknown word, the start of a sentence and its end. No text maps to a
    marker: the token `<s>` is a word like any other.
    """

    def __init__(self, words: Iterable[str]) -> None:
        self.words = [*MARKERS, *words]
        """The word of each id."""
        self._ids = {word: index for index, word in enumerate(self.words) if index >= len(MARKERS)}

    @classmethod
    def from_sentences(cls, sentences: Iterable[Sequence[str]]) -> "Vocabulary":
        """Every word of `sentences`, the most frequent first."""
        return cls(word for word, _ in Counter(chain.from_iterable(sentences)).most_common())

    @classmethod
    def load(cls, path: Path) -> "Vocabulary":
        words = read_json(path)
        if not isinstance(words, list) or set(map(type, words)) - {str}:
            raise damaged(path, "no list of words")
        return cls(words)

    def save(self, path: Path) -> None:
        write_json(path, self.words[len(MARKERS) :])

    def __len__(self) -> int:
        return len(self.words)

    def lacking(self, words: Iterable[str]) -> frozenset[str]:
        """Those of `words` that it does not have."""
        return frozenset(filterfalse(self._ids.__contains__, words))

    def __contains__(self, word: object) -> bool:
        return word in self._ids

    @cached_property
    def spellings(self) -> np.ndarray:
        """`words`, as an array that many ids can index at once."""
        return np.array(self.words, dtype=object)

    def ids(self, words: Iterable[str]) -> list[int]:
        """The id of each word, with `UNKNOWN` for words that have none."""
        return [self._ids.get(word, UNKNOWN) for word in words]

    def encode(self, sentences: Iterable[Sequence[str]]) -> Ragged:
        """One row of ids for each sentence, on the CPU."""
        return Ragged.from_lists(map(self.ids, sentences))

    def decode(self, sentences: Ragged) -> list[list[str]]:
        """The words of each row."""
        words = self.spellings[sentences.values.cpu().numpy()].tolist()
        return [words[start:end] for start, end in pairwise(sentences.offsets.tolist())]

    def extended(self, other: "Vocabulary") -> "Vocabulary":
        """These words, and then the others of `other`."""
        return Vocabulary(dict.fromkeys([*self.words[len(MARKERS) :], *other.words[len(MARKERS) :]]))

    def ids_in(self, other: "Vocabulary") -> Tensor:
        """`(word,)`: the id that `other` gives to each of these words."""
        return torch.tensor([UNKNOWN, BEGIN, END, *other.ids(self.words[len(MARKERS) :])], device="cpu")


def known_only(text: Ragged, vocabulary: Sized) -> Ragged:
    """`text` with `UNKNOWN` for the ids beyond `vocabulary`, which copied words have."""
    return text.with_values(text.values.masked_fill(text.values >= len(vocabulary), UNKNOWN))


@dataclass(frozen=True)
class Vocabularies:
    """The words of both languages."""

    source: Vocabulary
    """The words of the source language."""
    target: Vocabulary
    """The words of the target language."""

    @classmethod
    def load(cls, directory: Path) -> "Vocabularies":
        return cls(*(Vocabulary.load(directory / f"{side}-words.json") for side in ("source", "target")))

    def save(self, directory: Path) -> None:
        self.source.save(directory / "source-words.json")
        self.target.save(directory / "target-words.json")
