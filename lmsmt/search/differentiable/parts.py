"""The rules and merges of n-best lists, each listed once for its sentence, and their sums in each entry."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, prefix_sums, take
from lmsmt.base.tensors.groups import count, distinct
from lmsmt.base.tensors.hashing import fold_into, mix
from lmsmt.base.tensors.ragged import runs
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.feature import Feature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.contract.placement import Search
from lmsmt.contract.scorer import Scorer
from lmsmt.training.modes import without_dropout


def option_keys(options: Options) -> Tensor:
    """`(option,)`: hashes that are equal for one entry of the table at one place."""
    columns = options.start, options.end, options.entry, *options.gaps.flatten(1).T.contiguous()
    return reduce(fold_into, columns, mix(options.sentence))


def merge_keys(merges: Merges) -> Tensor:
    """`(merge,)`: hashes that are equal for equal merges."""
    columns = merges.start, merges.split, 2 * merges.end + merges.inverted
    return reduce(fold_into, columns, mix(merges.sentence))


def scorer_of(features: Mapping[str, Feature], source: Source, search: Search) -> Scorer:
    """A scorer that is only asked for the values of `features`, which have gradients if those are enabled."""
    return Scorer(features, {name: each.initial_weights for name, each in features.items()}, source, search)


def steady_scorer(features: Mapping[str, Feature], source: Source, search: Search) -> Scorer:
    """`scorer_of` with dropout off, so that its values are those that the search has seen."""
    with without_dropout(torch.nn.ModuleList(features.values())):
        return scorer_of(features, source, search)


@dataclass(frozen=True)
class Uses:
    """Which entries have which parts, of one kind. The parts come by sentence."""

    offsets: Tensor  # (sentence + 1,): where the parts of each sentence start
    rows: Ragged  # For each entry its parts, counted from the first of its sentence.

    @classmethod
    def of(cls, keys: Tensor, owner: Tensor, lists: Ragged, keeps_common: bool) -> tuple[Tensor, "Uses"]:
        """Index the uses `keys: (use,)` of the entries `owner: (use,)`, and give the first use of each part.

        `lists` has a row of entries for each sentence. Without `keeps_common`, a part that all entries of its
        list have is left out, since it changes no ranking.
        """
        first, part = distinct(keys)  # (part,) and (use,)
        sentence = take(lists.rows, take(owner, first))  # (part,)
        is_kept = (count(part, len(first)) < take(lists.lengths, sentence)) | keeps_common
        kept, uses = pick(is_kept), pick(take(is_kept, part))
        offsets = prefix_sums(count(take(sentence, kept), len(lists)))
        rows = take(is_kept.cumsum(0) - 1 - take(offsets, sentence), take(part, uses))
        lengths = count(take(owner, uses), len(lists.values))
        return take(first, kept), cls(offsets, Ragged.from_lengths(rows.int(), lengths))

    def select(self, parts: Any, sentences: Tensor, entries: Tensor) -> tuple[Any, "Uses"]:
        """The `parts` and the uses of some `sentences`, which have these `entries` and are numbered anew."""
        starts = take(self.offsets, sentences)
        sizes = take(self.offsets, sentences + 1) - starts
        own = replace(parts[runs(starts, sizes)], sentence=torch.repeat_interleave(sizes))
        return own, Uses(prefix_sums(sizes), self.rows[entries])

    def sums(self, values: Tensor, sentence: Tensor) -> Tensor:
        """`(entry, size)`: the sums of `values: (part, size)`, given each entry's `sentence: (entry,)`."""
        parts = self.rows.values + take(take(self.offsets, sentence), self.rows.rows)
        return self.rows.sum(take(values.float(), parts))

    def to(self, device: torch.device) -> "Uses":
        return Uses(self.offsets.to(device), self.rows.to(device))


@dataclass(frozen=True)
class ListParts:
    """The distinct rules and merges of n-best lists."""

    offsets: Tensor  # (sentence + 1,): where the entries of each sentence start
    options: Options
    option_uses: Uses
    merges: Merges
    merge_uses: Uses

    @classmethod
    def of(cls, found: Derivations, sentences: int, keeps_common: bool = True) -> "ListParts":
        """The parts of derivations that come by sentence. See `Uses.of` for `keeps_common`."""
        lists = Ragged.from_lengths(found.sentence, count(found.sentence, sentences))
        options, option_uses = Uses.of(option_keys(found.rules), found.rule_owner, lists, keeps_common)
        merges, merge_uses = Uses.of(merge_keys(found.merges), found.merge_owner, lists, keeps_common)
        return cls(lists.offsets, found.rules[options], option_uses, found.merges[merges], merge_uses)

    @property
    def sentence(self) -> Tensor:
        """`(entry,)`: the sentence of each entry."""
        return torch.repeat_interleave(self.offsets.diff(), output_size=len(self.option_uses.rows))

    def select(self, sentences: Tensor) -> tuple[Tensor, "ListParts"]:
        """The `(entry,)` rows of the entries of `sentences: (sentence,)`, and the parts of their lists."""
        starts = take(self.offsets, sentences)
        sizes = take(self.offsets, sentences + 1) - starts
        entries = runs(starts, sizes)
        options = self.option_uses.select(self.options, sentences, entries)
        merges = self.merge_uses.select(self.merges, sentences, entries)
        return entries, ListParts(prefix_sums(sizes), *options, *merges)

    def to(self, device: torch.device) -> "ListParts":
        return ListParts(*(each.to(device) for each in vars(self).values()))

    def values(self, scorer: Scorer) -> dict[str, Tensor]:
        """The `(entry, size)` sums of the rule and merge values of each feature of `scorer` that has any."""
        sums: dict[str, Tensor] = {}
        sentence = self.sentence
        for uses, found in (
            (self.option_uses, scorer.rule_values(self.options)),
            (self.merge_uses, scorer.merge_values(self.merges)),
        ):
            sums |= {name: uses.sums(each, sentence) + sums.get(name, 0) for name, each in found.items()}
        return sums
