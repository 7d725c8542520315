"""Moses' n-best format: `id ||| words ||| name= values ... ||| total ||| links`."""

from collections.abc import Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain

from lmsmt.base.io.escaping import escaped_line
from lmsmt.search.forest.translation import Translation
from lmsmt.tables.align.links import format_links

_format_link = lru_cache(20_000)(lambda link: format_links([link]))


def nbest_lines(sentence_id: int, translations: Sequence[Translation]) -> Iterator[str]:
    """One sentence's entries. Ids count input lines from 0."""
    for each in translations:
        tokens = each.words if each.text is None else each.text.split(" ")
        words, features = escaped_line(tokens), format_features(each.features)
        links = " ".join(map(_format_link, each.links))
        yield f"{sentence_id} ||| {words} ||| {features} ||| {each.score:.7g} ||| {links}"


def format_features(features: Mapping[str, Sequence[float]], digits: int = 7) -> str:
    """Values or weights, as `name= 1 2 other= 3`."""
    template = _template(tuple(features), tuple(map(len, features.values())), digits)
    return template % tuple(chain.from_iterable(features.values()))


@lru_cache(100)
def _template(names: tuple[str, ...], sizes: tuple[int, ...], digits: int) -> str:
    """The format for `%` that takes the values of all features, of which each has its own number."""
    return " ".join(
        f"{name.replace('%', '%%')}= {' '.join([f'%.{digits}g'] * size)}"
        for name, size in zip(names, sizes, strict=True)
    )
