"""Finding the phrase options of a batch."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import distinct
from lmsmt.base.tensors.hashing import hash_rows, mix
from lmsmt.base.tensors.lookup import last_up_to
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Options, Source
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.symbols import TargetSides
from lmsmt.tables.phrases.table import PhraseTable, Translations


def find_options(source: Source, table: PhraseTable, limit: int) -> Options:
    """Up to `limit` options for each span, and a copy of each word that has no option of its own."""
    device = source.words.values.device
    # The table stays mapped on the CPU, whatever its size. Only the matches move.
    matches = table.match(source.words.to("cpu"), limit)
    found = table.translations[matches.entry].to(device)
    matches = matches.to(device)

    # A word without a translation of its own is copied, so that every sentence has a derivation.
    single = matches[pick(matches.end - matches.start == 1)]
    untranslated = torch.ones_like(source.words.values, dtype=torch.bool)
    untranslated.index_fill_(0, take(source.words.offsets, single.sentence) + single.start, False)
    words = pick(untranslated)
    ones = torch.ones_like(words)
    copies = Translations(
        Ragged.from_lengths(take(source.copies.values, words), ones),
        Ragged.from_lengths(words.new_zeros(len(words), 2), ones),
        found.scores.new_zeros(len(words), found.scores.shape[1]),
        torch.zeros_like(words),
    )
    start = take(source.words.positions, words)
    return Options.concatenate(
        [  # Concatenation also widens the table's small integer types to int64.
            Options(matches.sentence, matches.start, matches.end, matches.entry, found),
            Options(take(source.words.rows, words), start, start + 1, -copies.words.values, copies),
        ]
    )


def find_rules(source: Source, grammar: Grammar, limit: int, span: int) -> Rules:
    """The phrase pairs and copies, and up to `limit` rules for each pattern that fits into `span` words."""
    device, phrases = source.words.values.device, find_options(source, grammar, limit)
    matches = grammar.match_gaps(source.words.to("cpu"), limit, span)
    first, same = distinct(matches.entry)  # Entries repeat a lot, so each is read once.
    entries = take(matches.entry, first)
    found = grammar.translations[entries].to(device)
    keys = mix(take(grammar.keys, last_up_to(grammar.offsets, entries)).to(device)) + hash_rows(found.words)
    keys, found = torch.cat([phrases.keys(source), keys]), Translations.concatenate([phrases.target, found])
    sides = TargetSides.read(found.words)

    # Give each match the columns of its entry. The phrase pairs come first, as rules with no gaps.
    matches = matches.to(device)
    rows = torch.cat([torch.arange(len(phrases), device=device), len(phrases) + same.to(device)])
    sentence, start, end, entry = map(
        torch.cat, zip(phrases.columns()[:4], matches.columns()[:4], strict=True)
    )
    gaps, sides = torch.cat([matches.gaps.new_zeros(len(phrases), 2, 2), matches.gaps]), sides[rows]
    links = _counting_words(found.links[rows], gaps - start[:, None, None])
    target = Translations(sides.words, links, take(found.scores, rows), take(found.count, rows))
    return Rules(
        sentence, start, end, entry, target, gaps, sides.seams, sides.swapped, sides.labels, take(keys, rows)
    )


def _counting_words(links: Ragged, gaps: Tensor) -> Ragged:
    """Links whose source positions count words, from stored ones, which count the symbols of their rules.

    `gaps: (rule, 2, 2)` count from each rule's first word.
    """
    position = links.values[:, 0].clone()
    for low, high in gaps.permute(1, 2, 0).contiguous():
        shift = (high.clamp(min=0) - low.clamp(min=0) - 1) * (low != high)
        position += (position > take(low, links.rows)) * take(shift, links.rows)
    return links.with_values(torch.stack([position, links.values[:, 1]], dim=1))
