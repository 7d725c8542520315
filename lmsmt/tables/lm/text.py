"""The text that a language model learns from, as word ids that wait on disk if they are many."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
import torch
from torch import Tensor

from lmsmt.base.io.spilling.columns import counted, kept, stretch_size, taken
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.vocabulary import BEGIN, END, MARKERS, Vocabulary


@dataclass(frozen=True)
class Text:
    """Sentences as ids, each between `<s>` and `</s>`. The vocabulary has the most frequent word first."""

    vocabulary: Vocabulary
    ids: Ragged
    counts: Tensor  # (word,)

    @classmethod
    def of(cls, sentences: Iterable[Sequence[str]]) -> "Text":
        """Read `sentences` once. Only the distinct words stay in memory."""
        # Number the words as they come, and then again by their counts. The markers keep their ids.
        numbers: dict[str, int] = defaultdict(count(len(MARKERS)).__next__)
        text = spool(_numbered(sentences, numbers))
        words = [*MARKERS, *numbers]
        counts = counted(len(words), text.values, torch.int64)
        ranked = len(MARKERS) + counts[len(MARKERS) :].argsort(descending=True, stable=True)
        old_ids = torch.cat([torch.arange(len(MARKERS), device="cpu"), ranked])
        ids = Ragged(taken(old_ids.argsort().int(), text.values), kept(text.offsets))
        return cls(Vocabulary(words[each] for each in ranked.tolist()), ids, take(counts, old_ids))

    def sentences(self) -> Iterator[list[str]]:
        """The words of each sentence, without the markers."""
        return (words[1:-1] for words in spelt_out(self.ids, self.vocabulary))

    def word_counts(self) -> dict[str, int]:
        """How often each word occurs, without the markers."""
        return dict(
            zip(self.vocabulary.words[len(MARKERS) :], self.counts[len(MARKERS) :].tolist(), strict=True)
        )


def spelt_out(sentences: Ragged, vocabulary: Vocabulary) -> Iterator[list[str]]:
    """The words of each row of ids, one sentence at a time."""
    for rows in sentences.chunks(stretch_size()):
        yield from vocabulary.decode(sentences[rows])


def _numbered(sentences: Iterable[Sequence[str]], numbers: dict[str, int]) -> Iterator[Ragged]:
    """At least one part of `sentences`, with their markers, as the `numbers` of their words."""
    size, number_of = stretch_size(), numbers.__getitem__
    ids, offsets = array("i"), array("q", [0])

    def part() -> Ragged:
        return Ragged(torch.from_numpy(np.array(ids)), torch.from_numpy(np.array(offsets)))

    for words in sentences:
        ids.fromlist([BEGIN, *map(number_of, words), END])
        offsets.append(len(ids))
        if len(ids) >= size:
            yield part()
            del ids[:], offsets[1:]
    yield part()
