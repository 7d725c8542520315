"""Tables in which each row names the languages of its two texts, as in `en, de, house, Haus`."""

from collections.abc import Sequence

from lmsmt.corpus.readers.labels import SIDES, meaning, meanings, side_of
from lmsmt.corpus.readers.request import Request
from lmsmt.corpus.readers.tabular.cells import Row, cell_of, text_columns, why_no_text
from lmsmt.corpus.readers.units import Unit


def units_of_rows(names: Row, rows: Sequence[Row], request: Request) -> list[Unit]:
    """A unit for each row, if the table has two columns of languages and two of text. Otherwise none."""
    languages = tuple(request.languages)
    if request.columns or not languages or len(names) < 4:
        return []
    worded = text_columns(len(names), rows)
    codes = [place for place in worded if _holds_languages(place, rows, languages)]
    texts = [place for place in worded if place not in codes]
    said = meanings([names[place] for place in texts], languages)
    if len(codes) != 2 or set(said) - {None, *SIDES}:  # A language in the header outranks those of the rows.
        return []
    if len(texts) > 2:
        by_side = [place for place, each in zip(texts, said, strict=True) if each]
        texts = by_side or [place for place in texts if not why_no_text(place, rows)]
    if len(texts) != 2:
        return []
    both = list(zip(_source_first(codes, names), _source_first(texts, names), strict=True))
    request.findings.decisions += [
        f"column {names[code] or code + 1} names the language of column {names[text] or text + 1}"
        for code, text in both
    ]
    return [
        [(meaning(cell_of(row, code), languages) or "?", cell_of(row, text)) for code, text in both]
        for row in rows
    ]


def _holds_languages(place: int, rows: Sequence[Row], languages: tuple[str, ...]) -> bool:
    """Whether nearly all rows have a language there. That leaves room for a rare code, which is not known."""
    sample = rows[:: max(len(rows) // 1000, 1)]
    known = sum(meaning(cell_of(row, place), languages) not in (None, *SIDES) for row in sample)
    return known >= 0.8 * len(sample)


def _source_first(places: Sequence[int], names: Row) -> list[int]:
    """Two columns in the order of their sides, or else of their names, as `lang1` comes before `lang2`."""
    sides = [side_of(names[place]) for place in places]
    if set(sides) == set(SIDES):
        return [places[sides.index(side)] for side in SIDES]
    return sorted(places, key=lambda place: [each for each in names[place] if each.isdigit()] or names[place])
