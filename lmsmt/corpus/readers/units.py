"""Pairs from translation units, in which each text names its own language."""

from collections import Counter
from collections.abc import Sequence

from lmsmt.base.errors import LmsmtError, require
from lmsmt.corpus.languages import stated_script
from lmsmt.corpus.readers.labels import places_of, same_language
from lmsmt.corpus.readers.request import Pair, Request

Unit = list[tuple[str, str]]  # The language code and the text of each variant of one sentence or term.


def pairs_of_units(units: Sequence[Unit], request: Request, declared: str = "") -> list[Pair]:
    """The pairs of the units that have both languages. `declared` is the source language of the file."""
    codes = request.findings.columns = list(dict.fromkeys(code for unit in units for code, _ in unit))
    require(bool(codes), f"{request.name} has no translation units. Check the path.")
    remedy = f"Its languages are {', '.join(codes[:20])}. {request.remedy}"
    source, target = _two_languages(codes, declared, request, remedy)
    pairs, used = [], (Counter[str](), Counter[str]())
    for number, unit in enumerate(units, 1):
        own = [code for code, _ in unit]
        sides = places_of(source, own, target), places_of(target, own, source)
        if any(len({own[place] for place in places}) > 1 for places in sides):
            raise LmsmtError(
                f"{request.name}, unit {number}: it has several variants of one language. {remedy}"
            )
        found = [(unit[i][1], unit[j][1]) for i in sides[0] for j in sides[1] if i != j]
        if not found:
            request.findings.skip(f"without both {source} and {target}", f"unit {number}")
            continue
        pairs += found
        for counts, places in zip(used, sides, strict=True):
            counts[own[places[0]]] += 1
    require(bool(pairs), f"No unit of {request.name} has both {source} and {target}. {remedy}")
    for wanted, counts in zip((source, target), used, strict=True):
        request.findings.decisions.append(f"{wanted} from {' and '.join(counts)}")
        if len(set(map(stated_script, counts)) - {None}) > 1:
            request.findings.doubts.append(
                f"{request.name} has {wanted} in several scripts, and all are read: "
                f"{', '.join(f'{count:,} units of {code}' for code, count in counts.items())}. "
                "Give one of those codes to leave the others out."
            )
    return [pair for pair in pairs if any(pair)]


def _two_languages(codes: Sequence[str], declared: str, request: Request, remedy: str) -> Sequence[str]:
    """The codes of the source and the target language.

    They are those that the user named, or else the only two, starting with the `declared` source language.
    """
    numbered = {str(number): code for number, code in enumerate(codes, 1)}
    if named := [numbered.get(column, column) for column in request.columns] or request.languages:
        return named
    distinct = [
        code for at, code in enumerate(codes[:20]) if not any(same_language(code, e) for e in codes[:at])
    ]
    two = codes if len(codes) == 2 else distinct
    require(len(two) == 2, f"It is not clear which languages of {request.name} are wanted. {remedy}")
    return two[::-1] if places_of(declared, two, "") == [1] else two
