"""Translation memories in TMX. No entity is expanded, and nothing that the file refers to is fetched."""

import io
import re
from collections.abc import Iterator, Sequence
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import normalize
from lmsmt.base.progress import log
from lmsmt.corpus.readers.labels import places_of, same_language
from lmsmt.corpus.readers.request import Pair, Request

Unit = list[tuple[str, str]]  # The language code and the text of each variant of one sentence.

_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_FORMATTING = {"bpt", "ept", "it", "ut"}  # These hold the codes of the original document, and no text.
_GAP = "\0"  # Stands for a line break or an image. XML cannot hold this character.


def read_tmx(text: str, request: Request) -> list[Pair]:
    """A pair for each translation unit that has both languages."""
    try:
        declared, units = _read_units(text, request)
    except DefusedXmlException:
        raise LmsmtError(
            f"{request.name} declares XML entities, which are never expanded or fetched. "
            "Write their text out, and remove the DOCTYPE."
        ) from None
    except ParseError as error:
        cause = str(error).partition(": line")[0]
        raise LmsmtError(
            f"{request.name}, line {error.position[0]}: this is not well-formed XML ({cause}). "
            "Mend it, or export the file again."
        ) from None
    except RecursionError:
        raise LmsmtError(f"{request.name} nests its markup too deeply. Export the file again.") from None
    codes = list(dict.fromkeys(code for unit in units for code, _ in unit))
    require(bool(codes), f"{request.name} has no translation units. Check the path.")
    remedy = f"Its languages are {', '.join(codes)}. {request.remedy}"
    source, target = _two_languages(codes, declared, request, remedy)
    pairs = []
    for number, unit in enumerate(units, 1):
        own = [code for code, _ in unit]
        sides = places_of(source, own, target), places_of(target, own, source)
        for places in sides:
            require(
                len({own[place] for place in places}) < 2,
                f"{request.name}, unit {number}: it has several variants of one language. {remedy}",
            )
        pairs += [(unit[i][1], unit[j][1]) for i in sides[0] for j in sides[1] if i != j]
    require(bool(pairs), f"No unit of {request.name} has both {source} and {target}. {remedy}")
    if len(pairs) < len(units):
        log.warning(
            "The %d units of %s give %d pairs; the rest lack a side.", len(units), request.name, len(pairs)
        )
    return [pair for pair in pairs if any(pair)]


def _two_languages(codes: Sequence[str], declared: str, request: Request, remedy: str) -> Sequence[str]:
    """The codes of the source and the target language.

    They are those that the user named, or else the only two, starting with the `declared` source language.
    """
    numbered = {str(number): code for number, code in enumerate(codes, 1)}
    if named := [numbered.get(column, column) for column in request.columns] or request.languages:
        return named
    distinct = [code for at, code in enumerate(codes) if not any(same_language(code, e) for e in codes[:at])]
    two = codes if len(codes) == 2 else distinct
    require(len(two) == 2, f"It is not clear which languages of {request.name} are wanted. {remedy}")
    return two[::-1] if places_of(declared, two, "") == [1] else two


def _read_units(text: str, request: Request) -> tuple[str, list[Unit]]:
    """The source language that the header declares, and all units."""
    declared, units = "", []
    # The text is decoded already, so the declaration has nothing left to say.
    events = iterparse(io.StringIO(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text)), ("start", "end"))
    _, root = next(events)
    require(_tag(root) == "tmx", f"{request.name} is XML, but not TMX. Export it as TMX or as TSV.")
    for event, element in events:
        if event == "end" and _tag(element) == "header":
            declared = element.get("srclang", "")
        elif event == "end" and _tag(element) == "tu":
            units.append(list(_variants(element)))
            element.clear()
    return declared, units


def _variants(unit: Element) -> Iterator[tuple[str, str]]:
    for variant in unit:
        code = (variant.get(_LANGUAGE) or variant.get("lang") or "").strip().lower()  # TMX 1.1 has `lang`.
        for segment in variant:
            if code and _tag(segment) == "seg":
                spaced = re.sub(rf"{_GAP}(?=\w)", " ", _text(segment))
                yield code, normalize(spaced.replace(_GAP, ""))


def _text(element: Element) -> str:
    """The text without its formatting. A placeholder such as `%s` is a part of the sentence, and stays."""
    if _tag(element) in _FORMATTING:
        return ""
    if _tag(element) == "ph":
        code = element.text or ""
        return _GAP if re.match(r"\s*($|<|\{?\\)", code) else code
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2].lower()
