"""The development set, and the statistics of its n-best lists as finished text."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from operator import call

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt.base.garbage import without_garbage_collection
from lmsmt.base.parallel.workers import map_slices
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.bitext import Tokens
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.reading import sorted_links, spell
from lmsmt.search.forest.translation import Translation
from lmsmt.tuning.objective import Objective

_ENTRIES_PER_JOB = 5000


@dataclass(frozen=True)
class DevelopmentSet:
    """Sentences in the words of the models, and what their translations are judged by."""

    source: Sequence[Tokens]
    mapping: TextMapping
    objective: Objective
    _known: dict[int, NDArray] = field(default_factory=dict)  # Statistics, by the hash of a translation.

    def text(self, sentence: int, translation: Translation) -> str:
        """The line that a user would get for a translation in the words of the models."""
        return self._finishers[sentence](translation.words, translation.links)

    @without_garbage_collection()
    def statistics(self, sentences: NDArray, lists: Lists, target: Vocabulary) -> NDArray:
        """`(entry, statistic)`, for lists with ids of `target`, and `sentences: (entry,)` as their numbers.

        Most translations come again in later rounds, and each is written out and counted only once.
        """
        keys = self._keys(sentences, lists, target)
        new = {key: row for row, key in enumerate(keys) if key not in self._known}
        if new:
            rows = np.array(list(new.values()))
            texts = self._texts(
                sentences[rows], replace(lists, entries=lists.entries[torch.from_numpy(rows)]), target
            )
            self._known.update(zip(new, self.objective.statistics(sentences[rows], texts), strict=True))
        return np.array(list(map(self._known.__getitem__, keys)))

    @cached_property
    def _finishers(self) -> list[Callable[..., str]]:
        return list(map(self.mapping.finisher, self.source))

    def _keys(self, sentences: NDArray, lists: Lists, target: Vocabulary) -> list[int]:
        """A hash of what decides each entry's text: its sentence, its words, and for raw text its links."""
        words = lists.entries.words
        # The ids of copied words hold for these lists alone, so a hash of their spelling stands for them.
        ids = np.concatenate(
            [np.arange(len(target)), np.array(list(map(hash, lists.new_words[::-1])), np.int64)]
        )
        columns = [sentences.tolist(), _row_bytes(ids[words.values.numpy()], words)]
        if self.mapping.changes_words:
            columns.append(_row_bytes(lists.entries.links.values.numpy(), lists.entries.links))
        return list(map(hash, zip(*columns, strict=True)))

    def _texts(self, sentences: NDArray, lists: Lists, target: Vocabulary) -> list[str]:
        def work(rows: slice) -> list[str]:
            part = replace(lists, entries=lists.entries[rows])
            finishers = map(self._finishers.__getitem__, sentences[rows].tolist())
            words = spell(part, target)
            links = sorted_links(part.entries.links) if self.mapping.changes_words else [[]] * len(words)
            return list(map(call, finishers, words, links))

        workers = torch.get_num_threads() if self.mapping.changes_words else 1
        return map_slices(work, len(sentences), _ENTRIES_PER_JOB, workers, "Writing")


def _row_bytes(values: NDArray, like: Ragged) -> list[bytes]:
    return [values[start:end].tobytes() for start, end in pairwise(like.offsets.tolist())]
