"""The phrase table: flat tensors, mapped from disk and searched by the hash of a source phrase."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor

from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.parallel.gpus import free_bytes
from lmsmt.base.tensors import Ragged, Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import first_rows, order_best_first
from lmsmt.base.tensors.hashing import hash_rows, running_hashes
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.base.tensors.nested import named_tensors
from lmsmt.base.tensors.ragged import runs

MAX_PHRASE_LENGTH = 255  # A link's positions are stored in a byte each.
_SHARE_OF_GPU = 0.4  # Of its free memory, the most that a table may take.
_FILE = "phrases.safetensors"


@dataclass(frozen=True)
class Translations(Record):
    """The target halves of phrase pairs."""

    words: Ragged
    """The target ids of each pair."""
    links: Ragged
    """The links of each pair. Values are `(link, 2)`: positions within the source and the target phrase."""
    scores: Tensor
    """`(pair, score)`: logs, in Moses' order. Those are p(source given target), its lexical weight, p(target
    given source) and its lexical weight."""
    count: Tensor
    """`(pair,)`: how often the pair was extracted, or 0 if that is unknown."""


@dataclass(frozen=True)
class SpanMatches(Record):
    """Source phrases found in sentences. Each field is `(span,)`."""

    sentence: Tensor
    start: Tensor
    end: Tensor
    phrase: Tensor  # The row of `PhraseTable.keys`.


@dataclass(frozen=True)
class Matches(Record):
    """Phrase pairs found in sentences. Each field is `(match,)`."""

    sentence: Tensor
    start: Tensor
    end: Tensor
    entry: Tensor  # The row of `PhraseTable.translations`.


@dataclass(frozen=True)
class PhraseTable:
    """Source phrase `s` has the translations `offsets[s]` to `offsets[s + 1]`, the most promising first."""

    keys: Tensor  # (source phrase,): sorted hashes
    sources: Ragged  # Their words. Only export reads them.
    offsets: Tensor  # (source phrase + 1,)
    translations: Translations
    longest_source: Tensor  # ()

    @classmethod
    def build(cls, sources: Ragged, translations: Translations, promise: Tensor) -> "PhraseTable":
        """Index phrase pairs. `promise: (pair,)` orders the translations of each source phrase."""
        keys, groups, sizes = hash_rows(sources).unique(return_inverse=True, return_counts=True)
        distinct = sources[first_rows(groups, len(keys))]
        ordered = translations[order_best_first(groups, promise)]
        compact = Translations(
            ordered.words.with_values(ordered.words.values.int()),
            ordered.links.with_values(ordered.links.values.to(torch.uint8)),
            ordered.scores.float(),
            ordered.count.int(),
        )
        return cls(
            keys,
            distinct.with_values(distinct.values.int()),
            prefix_sums(sizes),
            compact,
            distinct.lengths.max(),
        )

    @classmethod
    def join(cls, parts: Iterable["PhraseTable"]) -> "PhraseTable":
        """One table, mapped from disk if it is large, of `parts` whose keys ascend from each to the next."""
        whole = spool(replace(part, longest_source=part.longest_source[None]) for part in parts)
        return replace(whole, longest_source=whole.longest_source.max())

    @classmethod
    def load(cls, directory: Path) -> "PhraseTable":
        return load_record(directory / _FILE, cls)

    def save(self, directory: Path) -> None:
        save_record(directory / _FILE, self)

    def __len__(self) -> int:
        return len(self.translations)

    def summary(self) -> str:
        """The table's size, for the log."""
        return f"{len(self)} phrase pairs"

    def for_search_on(self, device: torch.device) -> Self:
        """The table on `device` if it fits there, and else where it is. It is copied only once."""
        if device.type == "cpu":
            return self
        if device not in self._copies:
            parts = self._searched_parts()
            size = sum(each.nbytes for each in named_tensors(tuple(parts.values())).values())
            self._copies[device] = None
            if size <= _SHARE_OF_GPU * free_bytes(device):
                moved = {name: each.to(device) for name, each in parts.items()}
                self._copies[device] = replace(self, **moved)
        copy = self._copies[device]
        return self if copy is None else copy

    @cached_property
    def _copies(self) -> dict[torch.device, Self | None]:
        return {}

    def _searched_parts(self) -> dict[str, Any]:
        return {"keys": self.keys, "offsets": self.offsets, "translations": self.translations}

    def match_spans(self, sentences: Ragged) -> SpanMatches:
        """The spans of `sentences`, which hold source word ids, that are source phrases, by length."""
        remaining, longest = sentences.remaining, int(self.longest_source)
        # (length - 1, word): the hash of the span from each word. Some reach into the next sentence.
        hashes = torch.stack(list(running_hashes(sentences.values, longest)))
        phrase, is_known = find_sorted(self.keys, hashes)
        fits = remaining > torch.arange(longest, device=remaining.device)[:, None]
        known = pick((is_known & fits).view(-1))
        word, length = known % len(remaining), known // len(remaining) + 1
        start = take(sentences.positions, word)
        return SpanMatches(take(sentences.rows, word), start, start + length, take(phrase.view(-1), known))

    def match(self, sentences: Ragged, limit: int) -> Matches:
        """Up to `limit` translations of every span of `sentences`, which hold source word ids."""
        spans = self.match_spans(sentences)
        entries = self.first_entries(spans.phrase, limit)
        places = spans[entries.rows]
        return Matches(places.sentence, places.start, places.end, entries.values)

    def first_entries(self, phrases: Tensor, limit: int) -> Ragged:
        """For each of the source `phrases: (row,)`, the rows of its first `limit` translations."""
        first = take(self.offsets, phrases)
        sizes = (take(self.offsets, phrases + 1) - first).clamp(max=limit)
        return Ragged.from_lengths(runs(first, sizes), sizes)
