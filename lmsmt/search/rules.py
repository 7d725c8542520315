"""Finding the rules of a batch in a grammar. Each distinct rule is read once, and moved to its places."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import hash_rows, mix
from lmsmt.base.tensors.ragged import runs
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Source
from lmsmt.search.options import OptionGroups, find_groups
from lmsmt.tables.phrases.rules.grammar import Grammar, PatternMatches
from lmsmt.tables.phrases.rules.symbols import TargetSides
from lmsmt.tables.phrases.table import Translations


@dataclass(frozen=True)
class RuleGroups:
    """The rules of a batch. All places of one source side share their rows of `distinct`."""

    distinct: Rules  # Each at its first place, and those without gaps first.
    phrases: OptionGroups  # The places of those without gaps.
    patterns: PatternMatches  # The places of the others.
    first: Tensor  # (pattern,): its first row of `distinct`
    sizes: Tensor  # (pattern,)

    @cached_property
    def options(self) -> Rules:
        """Each rule at each of its places."""
        rows = Ragged.from_lengths(runs(self.first, self.sizes), self.sizes)
        places, span = self.patterns[rows.rows], self.phrases.rows.rows
        sentence, start, end = (
            torch.cat([take(getattr(self.phrases, name), span), getattr(places, name)])
            for name in ("sentence", "start", "end")
        )
        gaps = torch.cat([places.gaps.new_zeros(len(span), 2, 2), places.gaps])
        return moved(
            self.distinct[torch.cat([self.phrases.rows.values, rows.values])], sentence, start, end, gaps
        )


def find_rules(source: Source, grammar: Grammar, limit: int, span: int) -> RuleGroups:
    """The phrase pairs and copies, and up to `limit` rules for each pattern that fits into `span` words."""
    device, phrases = source.words.values.device, find_groups(source, grammar, limit)

    # Read the rules of each distinct source side, where the table is.
    grammar = grammar.for_search_on(device)
    patterns = grammar.match_patterns(source.words.to(grammar.keys.device), span)
    leaders, side = distinct(patterns.phrase)  # (side,) and (pattern,)
    entries = grammar.first_entries(take(patterns.phrase, leaders), limit)
    places = patterns[take(leaders, entries.rows)]  # (rule,)
    found, source_keys = grammar.translations[entries.values].to(device), take(grammar.keys, places.phrase)
    places, entries, side = places.to(device), entries.to(device), side.to(device)

    # The phrase pairs come first, as rules with no gaps.
    pairs = phrases.distinct
    keys = torch.cat([pairs.keys(source), mix(source_keys.to(device)) + hash_rows(found.words)])
    found = Translations.concatenate([pairs.target, found])
    sentence, start, end, entry = map(
        torch.cat, zip(pairs.columns()[:4], [*places.columns()[:3], entries.values], strict=True)
    )
    gaps, sides = (
        torch.cat([places.gaps.new_zeros(len(pairs), 2, 2), places.gaps]),
        TargetSides.read(found.words),
    )
    target = replace(
        found, words=sides.words, links=_counting_words(found.links, gaps - start[:, None, None])
    )
    return RuleGroups(
        distinct=Rules(
            sentence, start, end, entry, target, gaps, sides.seams, sides.swapped, sides.labels, keys
        ),
        phrases=phrases,
        patterns=patterns.to(device),
        first=len(pairs) + take(entries.offsets, side),
        sizes=take(entries.lengths, side),
    )


def moved(rules: Rules, sentence: Tensor, start: Tensor, end: Tensor, gaps: Tensor) -> Rules:
    """`rules` at other places of their source sides, where the `gaps: (rule, 2, 2)` may differ in width."""
    links = rules.target.links
    position = links.values[:, 0]
    # A link moves with each gap before it. Both ends are (rule, 2), and an open gap has no width here.
    old_start, old_end = (rules.gaps.clamp(rules.start[:, None, None], rules.end[:, None, None])).unbind(2)
    new_start, new_end = gaps.clamp(start[:, None, None], end[:, None, None]).unbind(2)
    growth, limits = (new_end - new_start) - (old_end - old_start), old_end - rules.start[:, None]
    shift = ((position[:, None] >= take(limits, links.rows)) * take(growth, links.rows)).sum(1)
    target = replace(
        rules.target, links=links.with_values(torch.stack([position + shift, links.values[:, 1]], dim=1))
    )
    return replace(rules, sentence=sentence, start=start, end=end, gaps=gaps, target=target)


def _counting_words(links: Ragged, gaps: Tensor) -> Ragged:
    """Links whose source positions count words, from stored ones, which count the symbols of their rules.

    `gaps: (rule, 2, 2)` count from each rule's first word.
    """
    position = links.values[:, 0].clone()
    for low, high in gaps.permute(1, 2, 0).contiguous():
        shift = (high.clamp(min=0) - low.clamp(min=0) - 1) * (low != high)
        position += (position > take(low, links.rows)) * take(shift, links.rows)
    return links.with_values(torch.stack([position, links.values[:, 1]], dim=1))
