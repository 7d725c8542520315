"""Translation memories in TMX."""

from lmsmt.corpus.readers.markup.parsing import children, events, language_of, sentence_of
from lmsmt.corpus.readers.request import Pair, Request
from lmsmt.corpus.readers.units import pairs_of_units


def read_tmx(text: str, request: Request) -> list[Pair]:
    """A pair for each translation unit that has both languages."""
    declared, units = "", []
    for starts, tag, element in events(text, request):
        if starts and tag == "header":
            declared = element.get("srclang", "")
        elif not starts and tag == "tu":
            units.append(
                [
                    (language_of(variant), sentence_of(segment))
                    for variant in filter(language_of, element)
                    for segment in children(variant, "seg")
                ]
            )
            element.clear()
    return pairs_of_units(units, request, declared)
