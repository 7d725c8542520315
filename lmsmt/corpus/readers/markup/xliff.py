"""Bilingual documents in XLIFF 1.2 and 2."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from lmsmt.base.errors import require
from lmsmt.corpus.readers.labels import same_language
from lmsmt.corpus.readers.markup.parsing import children, events, language_of, sentence_of, tag_of
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.units import Unit, pairs_of_units

_UNFINISHED = {"new", "needs-translation"}  # Such a target is often a copy of the source.


def read_xliff(text: str, request: Request) -> list[Pair]:
    """A pair for each translated segment. Suggestions that stand beside it are not read."""
    source = target = ""
    units: list[Unit] = []
    for starts, tag, element in events(text, request):
        if starts and tag in ("xliff", "file"):
            source = element.get("source-language", element.get("srcLang", source)).lower()
            target = element.get("target-language", element.get("trgLang", target)).lower()
        elif not starts and tag in ("trans-unit", "unit"):
            for original, translation in _segments(element):
                if reason := _why_skipped(element, translation):
                    request.findings.skip(reason, f"id {element.get('id', '?')[:30]}")
                elif translation is not None:
                    first = language_of(original) or source
                    second = language_of(translation) or target or _other_language(first, request)
                    units.append([(first, sentence_of(original)), (second, sentence_of(translation))])
            element.clear()
    reasons = "; ".join(request.findings.describe_skipped()) or "no unit at all"
    require(bool(units), f"{request.name} has no translated units: {reasons}. Check the path.")
    return pairs_of_units(units, request, source)


def _segments(unit: Element) -> Iterator[tuple[Element, Element | None]]:
    """The source and the target of each segment. Version 1.2 marks a paragraph's segments by `mid`."""
    for part in children(unit, "segment") or [unit]:
        target = next(iter(children(part, "target")), None)
        sources = _marked_segments(*children(part, "seg-source")[:1])
        targets = _marked_segments(target) if sources else {}
        if targets:
            yield from ((segment, targets.get(key)) for key, segment in sources.items())
        else:
            yield from ((source, target) for source in children(part, "source"))


def _marked_segments(side: Element | None = None) -> dict[str | None, Element]:
    marks = () if side is None else side.iter()
    return {each.get("mid"): each for each in marks if tag_of(each) == "mrk" and each.get("mtype") == "seg"}


def _why_skipped(unit: Element, translation: Element | None) -> str | None:
    if unit.get("translate") == "no":
        return "not to be translated"
    if translation is None or translation.get("state") in _UNFINISHED or not sentence_of(translation):
        return "untranslated"
    return None


def _other_language(source: str, request: Request) -> str:
    """The target language of a file that does not name one."""
    return next((each for each in request.languages[::-1] if not same_language(each, source)), "target")
