"""Finished derivations, as flat tensors."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, prefix_sums, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.base.tensors.packing import pack
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.corpus.vocabulary import Vocabulary, known_only
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.table import Translations


@dataclass(frozen=True)
class Derivations:
    """The rules and merges of many derivations. An owner is the derivation that something belongs to."""

    sentence: Tensor
    """`(derivation,)`: the sentence that each translates."""
    rules: Options
    """All phrase pairs, by owner and then in target order."""
    rule_owner: Tensor
    """`(rule,)`: the derivation that has each rule."""
    merges: Merges
    """All merges, by owner, with parents before children."""
    merge_owner: Tensor
    """`(merge,)`: the derivation that has each merge."""
    merge_targets: Tensor
    """`(merge, 3)`: where in `words.values` a merge starts, where its halves meet, and where it ends."""

    @classmethod
    def of_text(cls, source: Source, sentence: Tensor, words: Ragged, links: Ragged) -> "Derivations":
        """Translations of unknown structure, each as one phrase pair for its whole `sentence: (row,)`."""
        rows, none = torch.arange(len(sentence), device=sentence.device), sentence[:0]
        target = Translations(words, links, sentence.new_zeros(len(rows), 0).float(), 0 * rows)
        rules = Options(sentence, 0 * rows, take(source.words.lengths, sentence), rows, target)
        return cls(sentence, rules, rows, Merges(none, none, none, none, none.bool()), none, none.view(0, 3))

    @classmethod
    def of_parts(
        cls, sentence: Tensor, rules: Options, rule_owner: Tensor, merges: Merges, merge_owner: Tensor
    ) -> "Derivations":
        """Derivations from rules by owner and in target order, and from merges in any order, if any."""
        # Wider merges come first, which puts parents before their children.
        order = pack(merge_owner, merges.start - merges.end).argsort(stable=True)
        merges, merge_owner = merges[order], take(merge_owner, order)
        keys, by_source = pack(rule_owner, rules.start).sort()

        def target_span(start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
            # The rules within a source span are neighbours in the target too, from the first of them on.
            low, high = (torch.searchsorted(keys, pack(merge_owner, each)) for each in (start, end))
            inside = Ragged(by_source, keys[:0]).ranges(low, high)
            first = -maximum(inside.rows, -inside.values, len(merges), -len(rules))
            return take(rules.target.words.offsets, first), take(
                rules.target.words.offsets, first + high - low
            )

        left, right = target_span(merges.start, merges.split), target_span(merges.split, merges.end)
        targets = [left[0].minimum(right[0]), left[1].minimum(right[1]), left[1].maximum(right[1])]
        return cls(sentence, rules, rule_owner, merges, merge_owner, torch.stack(targets, dim=1))

    def __len__(self) -> int:
        return len(self.sentence)

    @cached_property
    def rule_offsets(self) -> Tensor:
        """`(derivation + 1,)`: where each derivation's rules start."""
        return prefix_sums(count(self.rule_owner, len(self)))

    @cached_property
    def words(self) -> Ragged:
        """Each derivation's translation."""
        phrases = self.rules.target.words
        return Ragged(phrases.values, take(phrases.offsets, self.rule_offsets))

    @cached_property
    def rule_target_start(self) -> Tensor:
        """`(rule,)`: where each rule's words start in its translation."""
        return self.rules.target.words.offsets[:-1] - take(self.words.offsets, self.rule_owner)

    @property
    def leaves(self) -> Tensor:
        """`(rule, 4)`: where each rule starts and ends in the source, and where in its translation."""
        rules, start = self.rules, self.rule_target_start
        return torch.stack([rules.start, rules.end, start, start + rules.target.words.lengths], dim=1)

    def without_gaps(self, source: Source) -> "Derivations":
        """The translations in a form without gaps, for a feature that knows only phrase pairs."""
        return self

    @cached_property
    def links(self) -> Ragged:
        """Each derivation's word alignment. Values are `(link, 2)`: source and target position."""
        inner = self.rules.target.links
        corners = torch.stack([self.rules.start, self.rule_target_start], dim=1)
        return Ragged(inner.values + take(corners, inner.rows), take(inner.offsets, self.rule_offsets))

    @cached_property
    def children(self) -> tuple[Tensor, Tensor, Tensor]:
        """The trees as nodes, which number the rules and then the merges.

        Returns the `(merge,)` child that is translated first, the other one, and the `(derivation,)` roots.
        """
        rules, merges = self.rules, self.merges

        def key(owner: Tensor, start: Tensor, end: Tensor) -> Tensor:
            return (owner << 32) + (start << 16) + (2**16 - 1 - end)  # A root comes first among its owner's.

        of_merges = key(self.merge_owner, merges.start, merges.end)
        keys, nodes = torch.cat([key(self.rule_owner, rules.start, rules.end), of_merges]).sort()
        left, right, roots = (
            take(nodes, torch.searchsorted(keys, wanted))
            for wanted in (
                key(self.merge_owner, merges.start, merges.split),
                key(self.merge_owner, merges.split, merges.end),
                torch.arange(len(self), device=keys.device) << 32,
            )
        )
        return right.where(merges.inverted, left), left.where(merges.inverted, right), roots

    def as_pairs(self, source: Source, target: Vocabulary) -> AlignedBitext:
        """Each derivation in the form of a training pair. Words that `target` lacks are unknown."""
        return AlignedBitext(source.words[self.sentence], known_only(self.words, target), self.links)
