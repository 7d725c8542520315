"""The tree of a translation."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from lmsmt.search.forest.drawing import draw, side_text

Words = tuple[str, ...]
Side = tuple[str | int, ...]
"""One side of a rule: its words, and for each gap the number of the child that fills it, from 1."""


@dataclass(frozen=True)
class Tree:
    """A leaf is a phrase pair, and a merge has two children. Children come in source order.

    Under a grammar with gaps, a node may also be a `rule`, with a child for each gap.
    """

    source: Words
    """The source tokens under the node."""
    target: Words
    """Their translation."""
    children: tuple["Tree", ...] = ()
    """The nodes directly below, in source order."""
    inverted: bool = False
    """Whether the second child is translated first."""
    rule: tuple[Side, Side] | None = None
    """Both sides of a rule with gaps. Any other node has None."""

    @classmethod
    def join(cls, left: "Tree", right: "Tree", inverted: bool = False) -> "Tree":
        """The merge of two neighbouring trees."""
        target = right.target + left.target if inverted else left.target + right.target
        return cls(left.source + right.source, target, (left, right), inverted)

    @classmethod
    def fill(cls, source: Side, target: Side, children: Sequence["Tree"]) -> "Tree":
        """A rule with its gaps filled, or a leaf if it has none."""

        def spelt(side: Side, fillers: list[Words]) -> Words:
            return tuple(
                word for each in side for word in (fillers[each - 1] if isinstance(each, int) else [each])
            )

        words = (
            spelt(source, [each.source for each in children]),
            spelt(target, [each.target for each in children]),
        )
        inverted = _gaps(target) == [2, 1]
        return cls(*words, tuple(children), inverted, (source, target) if children else None)

    @classmethod
    def around(
        cls, source: Words, target: Words, children: Sequence["Tree"], places: Sequence[tuple[int, int]]
    ) -> "Tree":
        """The rule that is left of a pair without `children`, which start at `places` of its two sides."""
        sides: list[list[str | int]] = [list(source), list(target)]
        for side, symbols in enumerate(sides):
            for number in sorted(range(len(children)), key=lambda each: -places[each][side]):
                start, child = places[number][side], children[number]
                symbols[start : start + len(child.target if side else child.source)] = [number + 1]
        return cls.fill(tuple(sides[0]), tuple(sides[1]), children)

    @property
    def sides(self) -> tuple[Side, Side]:
        """The node as a rule, whatever its kind."""
        if self.rule or not self.children:
            return self.rule or (self.source, self.target)
        return (1, 2), (2, 1) if self.inverted else (1, 2)

    def flat(self) -> list[Any]:
        """Children before their parent: `inverted` for a merge, and `sides` for any other node."""
        return [node.inverted if node._is_merge else node.sides for *_, node in self._children_first()]

    @classmethod
    def from_flat(cls, nodes: list[Any]) -> "Tree":
        """The tree that `flat` has listed."""
        stack: list[Tree] = []
        for node in nodes:
            if isinstance(node, bool):
                stack[-2:] = [cls.join(stack[-2], stack[-1], node)]
            else:
                first = len(stack) - len(_gaps(node[0]))
                stack[first:] = [cls.fill(tuple(node[0]), tuple(node[1]), stack[first:])]
        return stack[0]

    def respelt(self, source: Iterable[str], target: Iterable[str | Sequence[str]]) -> "Tree":
        """The same tree over other words, which take the places of its own in turn. A list may take one."""
        texts = [[[each] if isinstance(each, str) else each for each in side] for side in (source, target)]
        nodes = list[Any]()
        for *starts, node in self._children_first():
            sides = [
                tuple(
                    symbol
                    for at, each in node._placed_side(side)
                    for symbol in ([each] if isinstance(each, int) else text[start + at])
                )
                for side, (text, start) in enumerate(zip(texts, starts, strict=True))
            ]
            nodes.append(node.inverted if node._is_merge else sides)
        return Tree.from_flat(nodes)

    def placed_nodes(self) -> Iterator[tuple[int, "Tree"]]:
        """Each node with the source position where it starts. Parents come first, and leaves in source
        order."""
        return ((start, node) for start, _, node in self._walk(-1))

    def own_runs(self) -> list[tuple[int, int]]:
        """The source span of each phrase pair and of each run of a rule's words, in the order of the
        target."""
        runs = []
        for start, place, node in self._walk(1):
            words = [start + at for at, each in node._placed_side(0) if isinstance(each, str)]
            first = next((at for at, each in node._placed_side(1) if isinstance(each, str)), 0)
            starts, ends = ([at for at in words if at + step not in words] for step in (-1, 1))
            runs += [(place + first, low, high + 1) for low, high in zip(starts, ends, strict=True)]
        return [(low, high) for _, low, high in sorted(runs)]

    @property
    def _is_merge(self) -> bool:
        return bool(self.children) and not self.rule

    def _placed_side(self, side: int) -> Iterator[tuple[int, str | int]]:
        """Each symbol of the source (0) or the target (1), with where it starts in the node's words."""
        at = 0
        for symbol in self.sides[side]:
            yield at, symbol
            child = self.children[symbol - 1] if isinstance(symbol, int) else None
            at += len(child.target if side else child.source) if child else 1

    def _walk(self, step: int) -> Iterator[tuple[int, int, "Tree"]]:
        """Parents first, each with its start on both sides.

        With `step=1`, a right child precedes the left.
        """
        pending = [(0, 0, self)]  # A stack, since long sentences make deep trees.
        while pending:
            yield (placed := pending.pop())
            start, place, node = placed
            if node.children:
                source, target = ({each: at for at, each in node._placed_side(side)} for side in (0, 1))
                children = enumerate(node.children, 1)
                pending += [(start + source[at], place + target[at], each) for at, each in children][::step]

    def _children_first(self) -> list[tuple[int, int, "Tree"]]:
        return list(self._walk(1))[::-1]

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers send trees back, and pickle's own recursion fails on deep ones."""
        return Tree.from_flat, (self.flat(),)

    def svg(self) -> str:
        """The tree as a picture."""
        return draw(self.flat(), self.target)

    _repr_svg_ = svg  # What a notebook shows.

    def __str__(self) -> str:
        """`[ straight ]` and `< inverted >` brackets around `"source"/"target"` pairs of JSON strings.

        A rule with gaps is such a pair too, in `( round brackets )` with its children.
        """
        parts: list[str] = []
        pending: list[Tree | str] = [self]
        while pending:
            node = pending.pop()
            if isinstance(node, str):
                parts.append(node)
            elif node._is_merge:
                opening, closing = "<>" if node.inverted else "[]"
                pending += [closing, *reversed(node.children), opening]
            else:
                pair = "/".join(json.dumps(side_text(side), ensure_ascii=False) for side in node.sides)
                pending += [")", *reversed(node.children), pair, "("] if node.rule else [pair]
        return " ".join(parts)


def _gaps(side: Sequence[str | int]) -> list[int]:
    return [each for each in side if isinstance(each, int)]
