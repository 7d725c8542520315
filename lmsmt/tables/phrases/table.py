"""The phrase table: flat tensors, mapped from disk and searched by the hash of a source phrase."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.io.spool import spool
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.tensors import Ragged, Record, pick, prefix_sums, take
from lmsmt.base.tensors.groups import first_rows, order_best_first
from lmsmt.base.tensors.hashing import hash_rows, hash_spans
from lmsmt.base.tensors.lookup import find_sorted
from lmsmt.base.tensors.ragged import runs

MAX_PHRASE_LENGTH = 255  # A link's positions are stored in a byte each.
_FILE = "phrases.safetensors"


@dataclass(frozen=True)
class Translations(Record):
    """The target halves of phrase pairs."""

    words: Ragged
    links: Ragged  # Values are (link, 2): positions within the source and the target phrase.
    scores: Tensor  # (pair, score): logs, in Moses' order: p(f|e), lexical(f|e), p(e|f), lexical(e|f)
    count: Tensor  # (pair,): how often the pair was extracted, or 0 if that is unknown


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

    def match_spans(self, sentences: Ragged) -> SpanMatches:
        """The spans of `sentences`, which hold source word ids, that are source phrases, by length."""
        found = []
        for length, (starts, hashes) in enumerate(hash_spans(sentences, int(self.longest_source)), 1):
            phrase, is_known = find_sorted(self.keys, hashes)
            known = pick(is_known)
            word = take(starts, known)
            start = take(sentences.positions, word)
            found.append(SpanMatches(take(sentences.rows, word), start, start + length, take(phrase, known)))
        return SpanMatches.concatenate(found)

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
