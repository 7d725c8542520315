"""What goes with n-best lists: columns of scores, weights, and the source that they must fit."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest
from pathlib import Path

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe, read_lines, split_tokens, stream_lines
from lmsmt.rescoring.formats import parse_features, parse_number
from lmsmt.rescoring.reading import Entry
from lmsmt.search.forest.translation import Translation


def with_scores(
    entries: Iterable[Entry], name: str, path: Path, encoding: str | None = None
) -> Iterator[Entry]:
    """Give each entry one more feature, from a file with a line of numbers for each."""
    entry_count = row_count = 0
    for entry, values in zip_longest(entries, _read_scores(name, path, encoding)):
        entry_count, row_count = entry_count + bool(entry), row_count + bool(values)
        if entry and values:
            require(
                name not in entry.translation.features, f"The list has a column {name}. Choose another name."
            )
            entry.translation.features[name] = values
            yield entry
    require(
        row_count == entry_count,
        f"{describe(path)} has {row_count} lines of scores but its list has {entry_count} entries. "
        "Give one line for each entry.",
    )


def _read_scores(name: str, path: Path, encoding: str | None) -> Iterator[list[float]]:
    width = None
    for number, line in enumerate(stream_lines(path, encoding), 1):
        try:
            values = [parse_number(token, name) for token in split_tokens(line)]
            width = width or len(values)
            if values and len(values) != width:
                raise ValueError(
                    f"there are {len(values)} numbers here and {width} above. Give as many on each line."
                )
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
        if values:
            yield values


def group_by_sentence(
    entries: Sequence[Entry], path: Path, lengths: Sequence[int]
) -> list[list[Translation]]:
    """A list, which may be empty, for each sentence. `lengths` are the sentences' numbers of tokens."""
    lists: list[list[Translation]] = [[] for _ in lengths]
    for entry in entries:
        require_id_below(len(lengths), entry, path)
        require_links_within(lengths[entry.sentence], entry, path)
        lists[entry.sentence].append(entry.translation)
    return lists


def require_id_below(sentences: int, entry: Entry, path: Path, text: str = "the source") -> None:
    """Refuse an entry for a sentence that `text` lacks."""
    if entry.sentence >= sentences:
        raise LmsmtError(
            f"{describe(path)}, line {entry.line}: the id is {entry.sentence}, but {text} has {sentences} "
            "lines. "
            "Ids count from 0, unless first_id=1 says otherwise. Check that the two files belong together."
        )


def require_links_within(length: int, entry: Entry, path: Path) -> None:
    """Refuse a link beyond the entry's words, or beyond the `length` of its source."""
    words = len(entry.translation.words)
    for i, j in entry.translation.links:
        if i >= length or j >= words:
            raise LmsmtError(
                f"{describe(path)}, line {entry.line}: the link {i}-{j} lies outside a pair of {length} and "
                f"{words} tokens. Links count from 0, source first; realign=true ignores them."
            )


def read_weights(path: Path, encoding: str | None = None) -> dict[str, list[float]]:
    """The weights in a file of lines `NAME= VALUES`, as in the section [weight] of a moses.ini."""
    weights: dict[str, list[float]] = {}
    for number, line in enumerate(read_lines(path, encoding), 1):
        try:
            weights |= parse_features(line)
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
    require(bool(weights), f"{describe(path)} has no weights. Write a line NAME= VALUES for each column.")
    return weights
