"""Sentences whose words are put into another order before they are translated."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.forest.translation import Translation

Order = Sequence[int]
"""For each new position, the old one."""
Preorder = Callable[[Sequence[Tokens]], Sequence[Order]]


def reordered(tokens: Tokens, order: Order) -> Tokens:
    """It keeps its document. Its parse would no longer fit."""
    words = [tokens[position] for position in order]
    return Annotated.of(words, None, tokens.document) if isinstance(tokens, Annotated) else words


def inverse(order: Order) -> Order:
    """For each old position, the new one."""
    return sorted(range(len(order)), key=order.__getitem__)


def relinked(translation: Translation, positions: Order) -> Translation:
    """With each source position of its links looked up in `positions`."""
    return replace(translation, links=sorted((positions[i], j) for i, j in translation.links))
