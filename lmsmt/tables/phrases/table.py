"""The phrase table: flat tensors, mapped from disk and searched by the hash of a source phrase."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.io.spool import spool
from lmsmt.base.io.storage import load_record, save_record
from lmsmt.base.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import first_rows, order_best_first
from lmsmt.base.tensors.hashing import hash_rows, hash_spans
from lmsmt.base.tensors.lookup import find_sorted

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

    def match(self, sentences: Ragged, limit: int) -> Matches:
        """Up to `limit` translations of every span of `sentences`, which hold source word ids."""
        found = []
        for length, (starts, hashes) in enumerate(hash_spans(sentences, int(self.longest_source)), 1):
            span, entry = self.entries_of(hashes, limit)
            word = take(starts, span)
            start = take(sentences.positions, word)
            found.append(Matches(take(sentences.rows, word), start, start + length, entry))
        return Matches.concatenate(found)

    def entries_of(self, hashes: Tensor, limit: int) -> tuple[Tensor, Tensor]:
        """Up to `limit` entries of each source phrase: the rows of their `hashes`, and the entries."""
        phrase, is_known = find_sorted(self.keys, hashes)
        known = pick(is_known)
        first, last = (take(self.offsets, take(phrase, known) + step) for step in (0, 1))
        row, rank = expand((last - first).clamp(max=limit))
        return take(known, row), take(first, row) + rank
