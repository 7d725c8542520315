"""N-best lists as tensors on the CPU. Python objects are made only for the entries that someone reads."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, chain

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, prefix_sums, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.ragged import runs
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.corpus.vocabulary import Vocabulary


@dataclass(frozen=True)
class Entries(Record):
    """Translations. Positions count from the start of each one, and of its sentence."""

    score: Tensor  # (entry,), float64
    values: Tensor  # (entry, value): those of all features, side by side
    copied: Tensor  # (entry,)
    words: Ragged  # Ids of the target vocabulary, or `-1 - index` for one of `Lists.new_words`.
    links: Ragged  # (link, 2), in any order
    leaves: Ragged  # (phrase pair, 4): its source and its target span. Empty unless trees were asked for.
    merges: Ragged  # (merge, 4): start, split, end and inversion, with parents first. Empty likewise.


@dataclass(frozen=True)
class Lists:
    """Sentence `s` has the entries from `offsets[s]` up to `offsets[s + 1]`, best first."""

    entries: Entries
    offsets: Tensor  # (sentence + 1,)
    sources: list[tuple[str, ...]]
    sizes: dict[str, int]  # How many values each feature has.
    new_words: list[str]  # Copies that the target vocabulary lacks.

    @classmethod
    def of(
        cls, source: Source, found: Derivations, scores: Tensor, values: dict[str, Tensor], trees: bool
    ) -> "Lists":
        """The lists of derivations that come by sentence, best first, with their `scores` and `values`."""
        rules, merges, ids = found.rules, found.merges, found.words.values
        leaves = inner = Ragged(ids.new_zeros(0, 4), torch.zeros_like(found.rule_offsets))
        if trees:
            leaves = Ragged(found.leaves, found.rule_offsets)
            columns = [merges.start, merges.split, merges.end, merges.inverted]
            inner = Ragged.from_lengths(torch.stack(columns, dim=1), count(found.merge_owner, len(found)))
        if source.new_words:
            ids = ids.where(ids < len(source.target_words), len(source.target_words) - 1 - ids)
        entries = Entries(
            scores.double(),
            torch.cat([scores.new_zeros(len(scores), 0), *values.values()], dim=1),
            take(prefix_sums(rules.copied_words(source)), found.rule_offsets).diff(),
            found.words.with_values(ids),
            found.links,
            leaves,
            inner,
        )
        offsets, sizes = prefix_sums(count(found.sentence, len(source))), _widths(values)
        return cls(entries.to("cpu"), offsets.cpu(), list(map(tuple, source.tokens)), sizes, source.new_words)

    @classmethod
    def of_nothing(cls, sentences: int, sizes: dict[str, int]) -> "Lists":
        """The one translation of each of some empty sentences."""
        zeros, offsets = torch.zeros(sentences, device="cpu"), torch.arange(sentences + 1, device="cpu")
        empty = (Ragged(offsets.new_zeros(0, *shape), 0 * offsets) for shape in ((), (2,), (4,), (4,)))
        entries = Entries(
            zeros.double(), zeros.new_zeros(sentences, sum(sizes.values())), zeros.long(), *empty
        )
        return cls(entries, offsets, [()] * sentences, sizes, [])

    @classmethod
    def concatenate(cls, parts: Sequence["Lists"]) -> "Lists":
        """The sentences of all `parts`, in order."""
        new_words = list(dict.fromkeys(chain.from_iterable(part.new_words for part in parts)))
        ids = {word: -1 - index for index, word in enumerate(new_words)}
        return cls(
            Entries.concatenate([part._renumbered(ids) for part in parts]),
            prefix_sums(torch.cat([part.lengths for part in parts])),
            [tokens for part in parts for tokens in part.sources],
            parts[0].sizes,
            new_words,
        )

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def lengths(self) -> Tensor:
        """`(sentence,)`: the size of each list."""
        return self.offsets.diff()

    @property
    def sentence(self) -> Tensor:
        """`(entry,)`: the sentence that each entry translates."""
        return Ragged(self.entries.score, self.offsets).rows

    def select(self, sentences: Sequence[int]) -> "Lists":
        """The lists of some sentences."""
        if list(sentences) == list(range(len(self))):
            return self
        rows = Ragged(torch.arange(len(self.entries), device="cpu"), self.offsets)
        rows = rows[self.offsets.new_tensor(sentences)]
        sources = [self.sources[number] for number in sentences]
        return replace(self, entries=self.entries[rows.values], offsets=rows.offsets, sources=sources)

    def first(self, size: int) -> "Lists":
        """At most `size` entries of each list."""
        lengths = self.lengths.clamp(max=size)
        return replace(
            self, entries=self.entries[runs(self.offsets[:-1], lengths)], offsets=prefix_sums(lengths)
        )

    def ranked_by(self, scores: Tensor) -> "Lists":
        """The lists sorted by new totals `scores: (entry,)`. Entries that tie keep their order."""
        order = scores.argsort(descending=True, stable=True)
        order = take(order, take(self.sentence, order).argsort(stable=True))
        return replace(self, entries=replace(self.entries, score=scores)[order])

    def values_of(self, names: Sequence[str]) -> Tensor:
        """`(entry, value)`: the values of the named features, side by side."""
        ends = dict(zip(self.sizes, accumulate(self.sizes.values()), strict=True))
        return torch.cat(
            [self.entries.values[:, ends[name] - self.sizes[name] : ends[name]] for name in names], 1
        )

    def words_in(self, other: Vocabulary, target_ids: Tensor) -> Ragged:
        """Each entry's words as ids of `other`, which gives the target words `target_ids: (word,)`."""
        ids, words = (
            torch.cat([target_ids.new_tensor(other.ids(self.new_words[::-1])), target_ids]),
            self.entries.words,
        )
        return words.with_values(take(ids, words.values + len(self.new_words)))

    def _renumbered(self, ids: dict[str, int]) -> Entries:
        if not self.new_words:
            return self.entries
        words = self.entries.words
        table = words.values.new_tensor([0, *(ids[word] for word in self.new_words)])
        values = words.values.clamp(min=0) + take(table, words.values.neg().clamp_(min=0))
        return replace(self.entries, words=words.with_values(values))


def _widths(values: dict[str, Tensor]) -> dict[str, int]:
    return {name: each.shape[1] for name, each in values.items()}
