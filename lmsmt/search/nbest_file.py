"""Moses' n-best format: `id ||| words ||| name= values ... ||| total ||| links`."""

from collections.abc import Iterator, Sequence

from lmsmt.align.links import format_links
from lmsmt.io.escaping import escape
from lmsmt.search.translation import Translation


def nbest_lines(sentence_id: int, translations: Sequence[Translation]) -> Iterator[str]:
    """One sentence's entries. Ids count input lines from 0."""
    for translation in translations:
        features = " ".join(
            f"{name}= {' '.join(f'{value:.7g}' for value in values)}"
            for name, values in translation.features.items()
        )
        words = " ".join(map(escape, translation.words))
        fields = [
            str(sentence_id),
            words,
            features,
            f"{translation.score:.7g}",
            format_links(translation.links),
        ]
        yield " ||| ".join(fields)
