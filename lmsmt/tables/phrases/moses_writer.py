"""Writing a table in Moses' text format, which `lmsmt.tables.phrases.moses_table` explains and reads.

A table has millions of lines, so each field is made for many pairs at once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from types import MappingProxyType

import torch
from torch import Tensor

from lmsmt.base.io.atomic import write_lines
from lmsmt.base.io.escaping import escape
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.links import format_links
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.rules.moses_rules import Side, write_rule
from lmsmt.tables.phrases.table import PhraseTable, Translations

_PAIRS_PER_CHUNK = 20_000


def write_moses_table(
    path: Path,
    table: PhraseTable,
    vocabularies: Vocabularies,
    spell: Callable[[str], str] = escape,
    rare: Mapping[int, str] = MappingProxyType({}),
) -> None:
    """Write the table sorted by source phrase, as Moses' binarisers need it.

    `rare` names the sparse score that a pair gets for having been extracted so many times.
    """
    write_lines(path, _chunks(table, vocabularies, spell, rare))


def spelt_rows(rows: Ragged, spellings: Sequence[str]) -> list[str]:
    """For each row of ids, their `spellings` with spaces between. A negative id is written as a number."""
    words = [spellings[each] if each >= 0 else str(each) for each in rows.values.tolist()]
    return [" ".join(words[start:end]) for start, end in pairwise(rows.offsets.tolist())]


def spelt_links(links: Ragged) -> list[str]:
    """`format_links` for each row of `links`, whose values are `(link, 2)`."""
    source, target = links.values.long().unbind(1)
    width = int(target.max()) + 1 if len(target) else 1
    codes, ids = (source * width + target).unique(return_inverse=True)
    spellings = [format_links([divmod(code, width)]) for code in codes.tolist()]
    return spelt_rows(links.with_values(ids), spellings)


def _chunks(
    table: PhraseTable, vocabularies: Vocabularies, spell: Callable[[str], str], rare: Mapping[int, str]
) -> Iterator[str]:
    """The lines of the file, many in each string."""
    source_words = list(map(spell, vocabularies.source.words))
    target_words = list(map(spell, vocabularies.target.words))
    # The lines are sorted as text, so the bars after a source phrase take part.
    sources = spelt_rows(table.sources, source_words)
    order = sorted(range(len(sources)), key=lambda phrase: sources[phrase] + " |||")
    entries = Ragged(torch.arange(len(table), device="cpu"), table.offsets)
    counts = _counts(table.translations, entries)
    score_formats = " ".join(["%.7g"] * table.translations.scores.shape[1])
    template = f"%s ||| %s ||| {score_formats} ||| %s ||| %d %d %d%s"
    endings = {seen: f" ||| {name} 1" for seen, name in rare.items()}
    ordered = entries[torch.tensor(order, device="cpu")].values
    for rows in progress(ordered.split(_PAIRS_PER_CHUNK), "Phrase table", "chunk"):
        pairs, phrases = table.translations[rows], take(entries.rows, rows)
        if isinstance(table, Grammar):
            sides = _symbols(table.sources[phrases], source_words), _symbols(pairs.words, target_words)
            ours, theirs, links = _spelt_rules(*sides, pairs.links, table.labels)
        else:
            ours = [sources[phrase] for phrase in phrases.tolist()]
            theirs, links = spelt_rows(pairs.words, target_words), spelt_links(pairs.links)
        # Each of these has a list for each of its columns, with an item for each pair.
        scores, seen = pairs.scores.double().exp().T.tolist(), take(counts, rows).T.tolist()
        sparse = [endings.get(each, "") for each in seen[-1]]
        lines = zip(ours, theirs, *scores, links, *seen, sparse, strict=True)
        yield "\n".join([template % fields for fields in lines])


def _counts(translations: Translations, entries: Ragged) -> Tensor:
    """`(pair, 3)`: how often each pair's target phrase, its source phrase and the pair were extracted.

    `entries` has a row of pairs for each source phrase.
    """
    counts = translations.count.double()
    targets = hash_rows(translations.words).unique(return_inverse=True)[1]
    of_target = take(torch.bincount(targets, counts), targets)
    return torch.stack([of_target, take(entries.sum(counts), entries.rows), counts], dim=1).long()


def _symbols(rows: Ragged, spellings: Sequence[str]) -> list[Side]:
    """Each row of ids with its words spelt, and its gaps and labels as they are."""
    return [[spellings[each] if each >= 0 else each for each in row] for row in rows.tolist()]


def _spelt_rules(
    sources: list[Side], targets: list[Side], links: Ragged, labels: Sequence[str]
) -> tuple[list[str], list[str], list[str]]:
    """The three fields that hold the sources, the targets and the links of rules."""
    fields: tuple[list[str], list[str], list[str]] = [], [], []
    for source, target, own in zip(sources, targets, links.tolist(), strict=True):
        ours, theirs, both = write_rule(source, target, own, labels)
        fields[0].append(" ".join(ours))
        fields[1].append(" ".join(theirs))
        fields[2].append(format_links(both))
    return fields
