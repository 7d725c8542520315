"""Finding the phrase options of a batch."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.ragged import runs
from lmsmt.contract.inputs import Options, Source
from lmsmt.tables.phrases.table import PhraseTable, Translations


@dataclass(frozen=True)
class OptionGroups:
    """The options of each span, as rows of the distinct phrase pairs. Equal spans share those."""

    distinct: Options  # Each at its first place.
    sentence: Tensor  # (span,)
    start: Tensor  # (span,)
    end: Tensor  # (span,)
    first: Tensor  # (span,): its first row of `distinct`
    sizes: Tensor  # (span,)

    @cached_property
    def rows(self) -> Ragged:
        """For each span, the row of `distinct` of each of its options."""
        return Ragged.from_lengths(runs(self.first, self.sizes), self.sizes)

    @cached_property
    def options(self) -> Options:
        """Each phrase pair at each of its places, span after span."""
        span, rows = self.rows.rows, self.rows.values
        sentence, start, end = (take(each, span) for each in (self.sentence, self.start, self.end))
        return Options(sentence, start, end, take(self.distinct.entry, rows), self.distinct.target[rows])


def find_options(source: Source, table: PhraseTable, limit: int) -> Options:
    """Up to `limit` options for each span, and a copy of each word that has no option of its own."""
    return find_groups(source, table, limit).options


def find_groups(source: Source, table: PhraseTable, limit: int) -> OptionGroups:
    """The options that `find_options` gives, with the translations of each distinct phrase read once."""
    # A table that is too large for the GPU stays mapped on the host. Only the matches then move.
    device = source.words.values.device
    table = table.for_search_on(device)
    spans = table.match_spans(source.words.to(table.keys.device))
    leaders, phrase = distinct(spans.phrase)  # (phrase,) and (span,)
    entries = table.first_entries(take(spans.phrase, leaders), limit)
    found = table.translations[entries.values].to(device)
    spans, entries = spans.to(device), entries.to(device)
    leaders, phrase = leaders.to(device), phrase.to(device)
    places = spans[take(leaders, entries.rows)]
    pairs = Options(places.sentence, places.start, places.end, entries.values, found)

    # A word without a translation of its own is copied, so that every sentence has a derivation.
    single = spans[pick(spans.end - spans.start == 1)]
    untranslated = torch.ones_like(source.words.values, dtype=torch.bool)
    untranslated.index_fill_(0, take(source.words.offsets, single.sentence) + single.start, False)
    copies = _copies(source, pick(untranslated), found.scores)
    own_rows = len(pairs) + torch.arange(len(copies), device=device)
    return OptionGroups(
        distinct=Options.concatenate([pairs, copies]),  # This also widens the table's small integer types.
        sentence=torch.cat([spans.sentence, copies.sentence]),
        start=torch.cat([spans.start, copies.start]),
        end=torch.cat([spans.end, copies.end]),
        first=torch.cat([take(entries.offsets, phrase), own_rows]),
        sizes=torch.cat([take(entries.lengths, phrase), torch.ones_like(own_rows)]),
    )


def _copies(source: Source, words: Tensor, like: Tensor) -> Options:
    """The options that copy `words: (option,)` of the batch. Their scores have the columns of `like`."""
    ones, start = torch.ones_like(words), take(source.words.positions, words)
    target = Translations(
        Ragged.from_lengths(take(source.copies.values, words), ones),
        Ragged.from_lengths(words.new_zeros(len(words), 2), ones),
        like.new_zeros(len(words), like.shape[1]),
        torch.zeros_like(words),
    )
    return Options(take(source.words.rows, words), start, start + 1, -target.words.values, target)
