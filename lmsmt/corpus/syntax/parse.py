"""One sentence's parse, as plain values."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

UNLABELLED = "X"


class Node(NamedTuple):
    """A constituent over the words from `start` up to `end`. A word's own node has its tag as label."""

    label: str
    start: int
    end: int
    head: int  # A word.
    parent: int  # A node, or -1 for the root.


class Argument(NamedTuple):
    """The words from `start` up to `end` play `role` for the word `predicate`, which is not among them."""

    role: str
    start: int
    end: int
    head: int
    predicate: int


class Contraction(NamedTuple):
    """The text spells the words from `start` up to `end` as one, as German spells `in dem` as `im`."""

    form: str
    start: int
    end: int


@dataclass(frozen=True)
class Parse:
    """A sentence's words, headed constituents and semantic arguments.

    Nodes come parents first, and then from left to right. A failed parse has no words.
    """

    words: tuple[str, ...] = ()
    nodes: tuple[Node, ...] = ()
    arguments: tuple[Argument, ...] = ()
    origin: str = field(default="A parse", compare=False)  # How messages name it.
    contractions: tuple[Contraction, ...] = ()
    # Pairs of a word and its lemma, where that is known.
    lemmas: tuple[tuple[str, str], ...] = field(default=(), compare=False)

    @classmethod
    def flat(cls, words: Sequence[str]) -> "Parse":
        """A parse with all `words` under one node."""
        leaves = (Node(UNLABELLED, at, at + 1, at, 0) for at in range(len(words)))
        return cls(tuple(words), (Node(UNLABELLED, 0, len(words), 0, -1), *leaves) if words else ())

    @classmethod
    def from_lists(cls, lists: Sequence[Any]) -> "Parse":
        """Undo `to_lists`."""
        words, nodes, arguments, *contractions = lists
        lemmas = contractions.pop() if contractions and isinstance(contractions[-1], dict) else {}
        parse = cls(tuple(words), tuple(map(Node._make, nodes)), tuple(map(Argument._make, arguments)))
        return replace(
            parse, contractions=tuple(map(Contraction._make, contractions)), lemmas=tuple(lemmas.items())
        )

    def to_lists(self) -> list[Any]:
        """The parse as lists that JSON can hold."""
        return [
            self.words,
            self.nodes,
            self.arguments,
            *self.contractions,
            *([dict(self.lemmas)] if self.lemmas else []),
        ]

    def branching(self) -> list[tuple[Node, list[Node]]]:
        """Each node that has several children, with the list of its children."""
        children: list[list[Node]] = [[] for _ in self.nodes]
        for node in self.nodes[1:]:
            children[node.parent].append(node)
        return [(node, own) for node, own in zip(self.nodes, children, strict=True) if len(own) > 1]

    def cut(self, start: int, end: int) -> "Parse":
        """The parse of some of the words. Nodes are clipped, and only whole arguments stay."""
        rows, nodes = {-1: -1}, list[Node]()
        for row, (label, low, high, head, parent) in enumerate(self.nodes):
            low, high = max(low, start) - start, min(high, end) - start
            if low < high:
                rows[row] = len(nodes)
                nodes.append(Node(label, low, high, min(max(head - start, low), high - 1), rows[parent]))
        arguments = (
            Argument(each.role, *(at - start for at in each[1:]))
            for each in self.arguments
            if start <= min(each.start, each.predicate) and max(each.end, each.predicate + 1) <= end
        )
        return Parse(self.words[start:end], tuple(nodes), tuple(arguments), self.origin)
