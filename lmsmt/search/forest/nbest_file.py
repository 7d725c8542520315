"""Moses' n-best format: `id ||| words ||| name= values ... ||| total ||| links`."""

from collections.abc import Iterator, Mapping, Sequence

from lmsmt.base.io.escaping import escape
from lmsmt.search.forest.translation import Translation
from lmsmt.tables.align.links import format_links


def nbest_lines(sentence_id: int, translations: Sequence[Translation]) -> Iterator[str]:
    """One sentence's entries. Ids count input lines from 0."""
    for each in translations:
        tokens = each.words if each.text is None else each.text.split(" ")
        words, features = " ".join(map(escape, tokens)), format_features(each.features)
        yield " ||| ".join([str(sentence_id), words, features, f"{each.score:.7g}", format_links(each.links)])


def format_features(features: Mapping[str, Sequence[float]], digits: int = 7) -> str:
    """Values or weights, as `name= 1 2 other= 3`."""
    return " ".join(
        f"{name}= {' '.join(f'{value:.{digits}g}' for value in values)}" for name, values in features.items()
    )
