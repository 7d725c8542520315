"""Parsing XML. No entity is expanded, and nothing that the file refers to is fetched."""

import io
import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.findings import counted
from lmsmt.base.io.text import tidy
from lmsmt.corpus.readers.request import Request

_LANGUAGE = "{http://www.w3.org/XML/1998/namespace}lang"
_PROLOGUE = r"\s*+(?:(?:<\?[^>]*+>|<!--.*?-->|<!DOCTYPE[^\[>]*+(?:\[.*?\]\s*)?>)\s*+)*+"
_ROOT = re.compile(rf"{_PROLOGUE}<(?:\w+:)?(\w+)", re.DOTALL | re.IGNORECASE)
# Word writes these for its hyphens and breaks, and XML allows them neither raw nor as references.
_CONTROL = re.compile(
    r"[\x01-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]|&#(x0*(1?[0-8bcef]|1[9ad]|fff[ef])|0*([0-8]|1[124-9]|2\d|3[01]));",
    re.IGNORECASE,
)
_DEEPEST = 200
_FORMATTING = {"bpt", "ept", "it", "ut"}  # These hold the codes of the original document, and no text.
_GAP = "\0"  # Stands for a line break or an image. XML cannot hold this character.
_GAP_BETWEEN_WORDS = re.compile(rf"(?<![(\[{{“„«‘¿¡{_GAP}]){_GAP}++(?=\w)")


def root_of(head: str) -> str:
    """The name of the first element of a text that starts with `head`, in lower case. Other text has none."""
    return found[1].lower() if (found := _ROOT.match(head.removeprefix("\ufeff"))) else ""


def events(text: str, request: Request) -> Iterator[tuple[bool, str, Element]]:
    """Whether an element starts or has ended, its tag, and the element, in the order of the text."""
    # The text is decoded already, so the declaration has nothing left to say.
    text, controls = _CONTROL.subn(" ", re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text.removeprefix("\ufeff")))
    if controls:
        request.findings.decisions.append(f"spaces for {counted(controls, 'control character')}")
    depth = 0
    try:
        for event, element in iterparse(io.StringIO(text), ("start", "end")):
            depth += 1 if event == "start" else -1
            require(depth < _DEEPEST, f"{request.name} nests its markup too deeply. Export the file again.")
            yield event == "start", tag_of(element), element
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


def tag_of(element: Element) -> str:
    """The element's name in lower case, without its namespace."""
    return element.tag.rpartition("}")[2].lower()


def children(element: Element, *tags: str) -> list[Element]:
    """The children of `element` that have one of the `tags`."""
    return [child for child in element if tag_of(child) in tags]


def language_of(element: Element) -> str:
    """The code in `xml:lang`, or in `lang` as TMX 1.1 has it, in lower case."""
    return (element.get(_LANGUAGE) or element.get("lang") or "").strip().lower()


def sentence_of(element: Element) -> str:
    """The tidied text without its formatting. An empty tag parts two words, and a placeholder stays."""
    return tidy(_GAP_BETWEEN_WORDS.sub(" ", _text(element)).replace(_GAP, ""))


def _text(element: Element) -> str:
    tag = tag_of(element)
    if tag in _FORMATTING:
        return ""
    if tag == "ph" or not (element.text or len(element)):
        code = element.text or next(filter(None, map(element.get, ("equiv-text", "disp", "equiv"))), "")
        return _GAP if re.match(r"\s*($|<|\{?\\)", code) else code
    return (element.text or "") + "".join(_text(child) + (child.tail or "") for child in element)
