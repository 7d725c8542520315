"""Translations as plain Python values."""

import gc
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.forest.drawing import draw
from lmsmt.tensors import Ragged
from lmsmt.tensors.groups import count


@dataclass(frozen=True)
class Tree:
    """A BTG tree. A leaf is a phrase pair; any other node has two children, in source order."""

    source: tuple[str, ...]
    target: tuple[str, ...]
    children: tuple["Tree", ...] = ()
    inverted: bool = False

    @classmethod
    def join(cls, left: "Tree", right: "Tree", inverted: bool = False) -> "Tree":
        target = right.target + left.target if inverted else left.target + right.target
        return cls(left.source + right.source, target, (left, right), inverted)

    def flat(self) -> list[Any]:
        """Children before their parent: `(source, target)` for a leaf, and `inverted` for any other node."""
        return [
            node.inverted if node.children else (node.source, node.target) for node in self._children_first()
        ]

    @classmethod
    def from_flat(cls, nodes: list[Any]) -> "Tree":
        stack: list[Tree] = []
        for node in nodes:
            if isinstance(node, bool):
                stack[-2:] = [cls.join(stack[-2], stack[-1], node)]
            else:
                stack.append(cls(tuple(node[0]), tuple(node[1])))
        return stack[0]

    def respelt(self, source: Iterable[str], target: Iterable[str]) -> "Tree":
        """The same tree over other words, which take the places of its own in turn."""
        source, target = iter(source), iter(target)
        pending, targets = [self], {}
        while pending:  # This meets the leaves in target order.
            node = pending.pop()
            pending += node.children if node.inverted else reversed(node.children)
            if not node.children:
                targets[id(node)] = tuple(islice(target, len(node.target)))
        return Tree.from_flat(
            [
                node.inverted
                if node.children
                else (tuple(islice(source, len(node.source))), targets[id(node)])
                for node in self._children_first()
            ]
        )

    def _children_first(self) -> list["Tree"]:
        nodes, pending = [], [self]
        while pending:
            nodes.append(pending.pop())
            pending += nodes[-1].children
        return nodes[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers send trees back, and pickle's own recursion fails on deep ones."""
        return Tree.from_flat, (self.flat(),)

    def _repr_svg_(self) -> str:
        """What a notebook shows."""
        return draw(self)

    def __str__(self) -> str:
        """`[ straight ]` and `< inverted >` brackets around `"source"/"target"` pairs of JSON strings."""
        parts: list[str] = []
        pending: list[Tree | str] = [self]  # A stack, since long sentences make deep trees.
        while pending:
            node = pending.pop()
            if isinstance(node, str):
                parts.append(node)
            elif node.children:
                opening, closing = "<>" if node.inverted else "[]"
                pending += [closing, *reversed(node.children), opening]
            else:
                parts.append(
                    "/".join(
                        json.dumps(" ".join(side), ensure_ascii=False) for side in (node.source, node.target)
                    )
                )
        return " ".join(parts)


@dataclass(frozen=True)
class Translation:
    """One translation of a sentence. Positions count tokens, from 0."""

    words: tuple[str, ...]
    score: float
    """The weighted sum of `features`."""
    features: dict[str, list[float]]
    links: list[tuple[int, int]]
    """Source and target position of each word link."""
    copied: int = 0
    """How many source words were unknown and copied through."""
    tree: Tree | None = None
    """Present on request."""
    doubts: list[float] | None = None
    """On request, each word's probability of being wrong."""
    suspected: list[bool] | None = None
    """With those: whether it counts as an error."""

    def _repr_svg_(self) -> str | None:
        """What a notebook shows."""
        return draw(self.tree) if self.tree else None


def feature_matrix(translations: Sequence[Translation], names: Sequence[str]) -> NDArray:
    """`(translation, value)`: the values of the named features, side by side."""
    return np.array([[value for name in names for value in each.features[name]] for each in translations])


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Long lists make millions of containers and no cycles, and the collector would keep scanning them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_garbage_collection()
def read_out(
    derivations: Derivations,
    scores: Tensor,
    values: Mapping[str, Tensor],
    source: Source,
    target_words: Sequence[str],
    with_trees: bool,
) -> list[list[Translation]]:
    """The translations of each sentence, best first. `scores` and `values` have a row for each derivation."""
    words = source.spell(derivations.words, target_words)
    rows = zip(*(each.tolist() for each in values.values()), strict=True)
    features = [dict(zip(values, row, strict=True)) for row in rows]
    packed = derivations.links.with_values(
        (derivations.links.values[:, 0] << 32) + derivations.links.values[:, 1]
    )
    links = [[divmod(link, 1 << 32) for link in sorted(row)] for row in packed.tolist()]
    copied = (
        Ragged(derivations.rule_owner, derivations.rule_offsets)
        .sum(derivations.rules.is_copy.long())
        .tolist()
    )
    trees = _trees(derivations, source.tokens, words) if with_trees else [None] * len(words)

    lists: list[list[Translation]] = [[] for _ in range(len(source))]
    for sentence, *fields in zip(
        derivations.sentence.tolist(), words, scores.tolist(), features, links, copied, trees, strict=True
    ):
        lists[sentence].append(Translation(*fields))
    return [sorted(each, key=lambda translation: -translation.score) for each in lists]


def _trees(
    derivations: Derivations, sentences: Sequence[Tokens], words: list[tuple[str, ...]]
) -> list[Tree | None]:
    rules, merges = derivations.rules, derivations.merges
    target_end = derivations.rule_target_start + rules.target.words.lengths
    leaves = torch.stack([rules.start, rules.end, derivations.rule_target_start, target_end], dim=1)
    inner = torch.stack([merges.start, merges.split, merges.end, merges.inverted], dim=1)
    trees: list[Tree | None] = []
    for sentence, target, own_leaves, own_merges in zip(
        derivations.sentence.tolist(),
        words,
        Ragged(leaves, derivations.rule_offsets).tolist(),
        Ragged.from_lengths(inner, count(derivations.merge_owner, len(derivations))).tolist(),
        strict=True,
    ):
        tokens = tuple(sentences[sentence])
        built = {
            (start, end): Tree(tokens[start:end], target[low:high]) for start, end, low, high in own_leaves
        }
        for start, split, end, inverted in reversed(own_merges):
            built[start, end] = Tree.join(built[start, split], built[split, end], bool(inverted))
        trees.append(built[0, len(tokens)])
    return trees
