"""Sentences whose words are put into another order before they are translated."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import torch

from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.forest.lists import Lists
from lmsmt.search.forest.translation import Translation

Permutation = Sequence[int]
"""For each new position, the old one."""
Preorder = Callable[[Sequence[Tokens]], Sequence[Permutation]]


def reordered(tokens: Tokens, order: Permutation) -> Tokens:
    """The sentence in a new order. It keeps its document, but not its parse, which would no longer fit."""
    words = [tokens[position] for position in order]
    return Annotated.of(words, None, tokens.document) if isinstance(tokens, Annotated) else words


def inverse(order: Permutation) -> Permutation:
    """The inverse permutation: for each old position, the new one."""
    return sorted(range(len(order)), key=order.__getitem__)


def relinked(translation: Translation, positions: Permutation) -> Translation:
    """The translation with each source position of its links looked up in `positions`."""
    return replace(translation, links=sorted((positions[i], j) for i, j in translation.links))


def relinked_lists(lists: Lists, orders: Sequence[Permutation]) -> Lists:
    """The lists with the source positions of their links looked up in their sentences' `orders`."""
    links = lists.entries.links
    sources = Ragged.from_lists(orders).at(take(lists.sentence, links.rows), links.values[:, 0])
    links = links.with_values(torch.stack([sources, links.values[:, 1]], dim=1))
    return replace(lists, entries=replace(lists.entries, links=links))
