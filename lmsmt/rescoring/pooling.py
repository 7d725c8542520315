"""Pooling the lists of several systems, whose totals and columns do not mean the same."""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace

from lmsmt.base.io.text import split_tokens
from lmsmt.corpus.plain import detokenized, joined_pieces
from lmsmt.rescoring.reading import Entry
from lmsmt.search.forest.translation import Translation

ORIGIN = "origin"
"""The column that tells which of the pooled lists an entry comes from: 1 for its own, and else 0."""


def shared_columns(entries: Sequence[Translation]) -> set[str]:
    """The columns that all `entries` have, with as many values."""
    return {
        name
        for name, _ in set.intersection(
            *({(name, len(own)) for name, own in each.features.items()} for each in entries)
        )
    }


def for_pool(
    entries: Iterable[Entry], place: int, size: int, columns: Collection[str], language: str | None
) -> Iterator[Entry]:
    """The entries of the list at `place` among `size`, in whole words and with only these `columns`.

    With a `language`, they are detokenised too.
    """
    for entry in entries:
        each = entry.translation
        line = joined_pieces(" ".join(each.words))
        words = split_tokens(line if language is None else detokenized(line, language))
        features = {name: values for name, values in each.features.items() if name in columns}
        features[ORIGIN] = [float(at == place) for at in range(size)]
        yield replace(entry, translation=Translation(tuple(words), each.score, features, []))


def by_rank(entries: Sequence[Translation]) -> list[Translation]:
    """The entries of a list without totals, each with minus the log of its rank as one."""
    return [replace(each, score=0 - math.log(rank)) for rank, each in enumerate(entries, 1)]


def with_relative_totals(entries: Sequence[Translation]) -> list[Translation]:
    """One sentence's pool, in which each total is the gap to the best of the entry's own list."""
    lists: dict[int, list[Translation]] = {}
    for each in entries:
        lists.setdefault(each.features[ORIGIN].index(1), []).append(each)
    pool = []
    for own in lists.values():
        own = own if any(each.score for each in own) else by_rank(own)
        best = max(each.score for each in own)
        pool += [replace(each, score=each.score - best) for each in own]
    return pool
