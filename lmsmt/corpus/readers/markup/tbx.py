"""Term bases in TBX, versions 2 and 3."""

import re
from xml.etree.ElementTree import Element

from lmsmt.corpus.readers.markup.parsing import children, events, language_of, sentence_of, tag_of
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.units import Unit, pairs_of_units

_STATUS_NOTES = {"administrativeStatus", "normativeAuthorization", "usageStatus"}
_REJECTED = re.compile("deprecated|superseded|obsolete|notRecommended|forbidden")


def read_tbx(text: str, request: Request) -> list[Pair]:
    """The pairs of all terms of one concept, with preferred terms first and without deprecated ones."""
    declared, units = "", list[Unit]()
    for starts, tag, element in events(text, request):
        if starts and tag in ("martif", "tbx"):
            declared = language_of(element)
        elif not starts and tag in ("termentry", "conceptentry"):
            terms = [
                (language_of(section), sentence_of(term), _status(group))
                for section in children(element, "langset", "langsec")
                for group in children(section, "tig", "ntig", "termsec")
                for term in group.iter()
                if tag_of(term) == "term"
            ]
            units.append([])
            for language, term, status in sorted(terms, key=lambda each: "preferred" not in each[2]):
                if _REJECTED.search(status):
                    request.findings.skip("deprecated", term)
                else:
                    units[-1].append((language, term))
            element.clear()
    return pairs_of_units(units, request, declared)


def _status(group: Element) -> str:
    """What the notes of a term say about its use. TBX 3 may write a note's type as its tag."""
    tags = {name.lower() for name in _STATUS_NOTES}
    return " ".join(
        note.text or "" for note in group.iter() if note.get("type") in _STATUS_NOTES or tag_of(note) in tags
    )
