"""The BTG tree of a translation."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from lmsmt.search.forest.drawing import draw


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

    def placed_nodes(self) -> Iterator[tuple[int, "Tree"]]:
        """Each node with the source position where it starts. Parents come first, and leaves in source
        order."""
        pending, start = [self], 0
        while pending:
            node = pending.pop()
            yield start, node
            pending += reversed(node.children)
            start += 0 if node.children else len(node.source)

    def _children_first(self) -> list["Tree"]:
        nodes, pending = [], [self]
        while pending:
            nodes.append(pending.pop())
            pending += nodes[-1].children
        return nodes[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers send trees back, and pickle's own recursion fails on deep ones."""
        return Tree.from_flat, (self.flat(),)

    def svg(self) -> str:
        """The tree as a picture."""
        return draw(self.flat(), self.target)

    _repr_svg_ = svg  # What a notebook shows.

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
