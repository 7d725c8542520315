"""Reading n-best lists, and the columns of scores that may lie beside them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice, zip_longest
from pathlib import Path
from tempfile import TemporaryFile

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe, read_lines, split_tokens, stream_lines
from lmsmt.rescoring.formats import Parser, parse_features, parse_number, recognize
from lmsmt.search.config import MAX_NBEST
from lmsmt.search.forest.translation import Translation

_HEAD = 1000  # Lines that tell the format. fairseq's log may come first.


@dataclass(frozen=True)
class Entry:
    """One translation of a list."""

    sentence: int
    translation: Translation
    line: int


def read_entries(path: Path, encoding: str | None = None) -> list[Entry]:
    """All entries, in the order of the file."""
    return list(stream_entries(path, encoding))


def stream_entries(
    path: Path, encoding: str | None = None, size: int | None = None, sentences: int | None = None
) -> Iterator[Entry]:
    """The entries of a file, one by one. Plain text needs its lists' `size`, or the number of `sentences`."""
    lines = stream_lines(path, encoding)
    head = list(islice(lines, _HEAD))
    require(any(head), f"{describe(path)} has no entries. Check the path.")
    parser, lines = recognize(head), chain(head, lines)
    require(
        not (parser and size), f"{describe(path)} has ids of its own, and nbest= is for plain text. Drop it."
    )
    return _parsed(path, lines, parser) if parser else _plain(path, lines, size, sentences)


def _parsed(path: Path, lines: Iterable[str], parser: Parser) -> Iterator[Entry]:
    widths, sizes = dict[str, int](), Counter[int]()
    for number, line in enumerate(lines, 1):
        try:
            for sentence, translation in parser(line) if line else ():
                sizes[sentence] += 1
                if sizes[sentence] > MAX_NBEST:
                    raise ValueError(
                        f"this list has over {MAX_NBEST} entries, which is the limit. Shorten it."
                    )
                for name, values in translation.features.items():
                    if widths.setdefault(name, len(values)) != len(values):
                        raise ValueError(
                            f"{name} has {len(values)} values here and {widths[name]} above. "
                            "The file may be truncated, or join the lists of two systems."
                        )
                yield Entry(sentence, translation, number)
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
    require(bool(sizes), f"{describe(path)} has no entries. Check the path.")


def _plain(path: Path, lines: Iterable[str], size: int | None, sentences: int | None) -> Iterator[Entry]:
    """The entries of plain text, one on each line. A blank line is an empty translation.

    The lines are counted in a copy, since they may come from a pipe.
    """
    require(
        bool(size or sentences),
        f"{describe(path)}, line 1: this is no n-best entry. Write ID ||| WORDS ||| FEATURES ||| TOTAL. "
        "lmsmt rescore also takes plain text, if nbest=N says how many lines each sentence has.",
    )
    with TemporaryFile("w+", encoding="utf-8", newline="\n") as copy:
        count = sum(bool(copy.write(f"{line}\n")) for line in lines)
        size = size or max(count // (sentences or 1), 1)
        require(
            count == size * (sentences or count // size) and size <= MAX_NBEST,
            f"{describe(path)} is plain text of {count} lines, which are not {size} for each "
            f"{f'of {sentences} sentences' if sentences else 'sentence'}. Give each as many, up to "
            f"{MAX_NBEST}.",
        )
        copy.seek(0)
        for row, line in enumerate(copy):
            yield Entry(row // size, Translation(tuple(split_tokens(line[:-1])), 0.0, {}, []), row + 1)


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
            "Ids count from 0; check that the two files belong together."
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
