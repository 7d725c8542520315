"""Trees as readers build them, from the bottom up."""

from collections.abc import Sequence
from dataclasses import dataclass

from lmsmt.corpus.syntax.parse import Node


@dataclass(frozen=True)
class Phrase:
    """A constituent with its children. One without any is a word."""

    label: str
    start: int
    end: int
    head: int
    children: Sequence["Phrase"] = ()

    @classmethod
    def word(cls, tag: str, position: int) -> "Phrase":
        return cls(tag, position, position + 1, position)

    @classmethod
    def over(cls, label: str, children: Sequence["Phrase"], head: int) -> "Phrase":
        return cls(label, children[0].start, children[-1].end, head, children)

    def nodes(self) -> tuple[Node, ...]:
        """The tree in the order of `Parse.nodes`."""
        nodes: list[Node] = []
        pending: list[tuple[Phrase, int]] = [(self, -1)]  # A stack, since trees may be deep.
        while pending:
            phrase, parent = pending.pop()
            pending += [(child, len(nodes)) for child in reversed(phrase.children)]
            nodes.append(Node(phrase.label, phrase.start, phrase.end, phrase.head, parent))
        return tuple(nodes)
