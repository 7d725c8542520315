"""Reading trees in Penn brackets, on one line each or on several."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from lmsmt.base.errors import LmsmtError
from lmsmt.corpus.syntax.building import Phrase
from lmsmt.corpus.syntax.head_rules import HeadRules
from lmsmt.corpus.syntax.parse import UNLABELLED, Argument, Node, Parse

MAX_DEPTH = 10_000

_TOKEN = re.compile(r"[()]|[^() ]+")
_FUNCTION_TAGS = re.compile(r"(?<=[^-])[-=].*")
_WRAPPERS = {"", "ROOT", "TOP", "S1"}
_NO_WORDS = {
    "-NONE-",
    "ID",
    "CODE",
}  # Empty elements, and the notes of the Penn historical and Keyaki treebanks.
_TRACE = re.compile(r"\*[^*]+\*(?:[-=]\d+)?|\*(?:-\d+)?|0")
_PHRASES = re.compile(r"W?(?:NP|PP|IP|CP|ADJP|ADVP|QP)\b")


@dataclass
class _Open:
    """A bracket that is not closed yet."""

    atoms: list[str] = field(default_factory=list)  # The label, and then a word.
    children: list[Phrase] = field(default_factory=list)


def parse_penn(lines: Sequence[str], name: str, language: str, sentences: int | None = None) -> list[Parse]:
    """The parse of each tree in `lines`.

    Blank lines only part the trees, unless the file `name` has one line for each of the `sentences`.
    """
    parses = list(_parses(lines, name, HeadRules(language)))
    if len(parses) < len(lines) == sentences and len(parses) == sum(map(bool, lines)):
        remaining = iter(parses)
        return [next(remaining) if line else Parse() for line in lines]
    return parses


def _parses(lines: Sequence[str], name: str, heads: HeadRules) -> Iterator[Parse]:
    stack: list[_Open] = []
    words: list[str] = []
    origin = name
    for number, line in enumerate(lines, 1):
        for token in _TOKEN.findall(line):
            if token == "(":
                if not stack:
                    words, origin = [], f"{name}, line {number}"
                stack.append(_Open())
                if len(stack) > MAX_DEPTH:
                    raise LmsmtError(
                        f"{origin}: this tree is over {MAX_DEPTH:,} brackets deep, which is the limit. "
                        "Check that its brackets are closed."
                    )
            elif not stack or (token != ")" and (stack[-1].children or len(stack[-1].atoms) == 2)):
                raise LmsmtError(
                    f"{name}, line {number}: '{token}' has no place in a tree. Write each word as "
                    "(TAG WORD), and brackets in the text as -LRB- and -RRB-."
                )
            elif token != ")":
                stack[-1].atoms.append(token)
            elif len(stack[-1].atoms) == 2 and stack[-1].children:
                raise LmsmtError(
                    f"{name}, line {number}: '{stack[-1].atoms[1]}' has no tag. Write it as (TAG WORD)."
                )
            else:
                phrase = _close(stack.pop(), words, heads)
                if not stack:
                    nodes = phrase.nodes() if phrase else ()
                    yield Parse(tuple(words), nodes, tuple(_arguments(nodes)), origin)
                elif phrase:
                    stack[-1].children.append(phrase)
    if stack:
        raise LmsmtError(
            f"{origin}: this tree is never closed. Add the missing bracket, or copy the file again."
        )


def _close(bracket: _Open, words: list[str], heads: HeadRules) -> Phrase | None:
    """The phrase of a bracket, or None if it has no words. A word is added to `words`."""
    label, children = bracket.atoms[0] if bracket.atoms else "", bracket.children
    if len(bracket.atoms) == 2 and not _is_empty(*bracket.atoms):
        words.append(bracket.atoms[1])
        return Phrase.word(label, len(words) - 1)
    if not children or (label in _WRAPPERS and len(children) == 1):
        return children[0] if children else None
    label = _FUNCTION_TAGS.sub("", label) or UNLABELLED
    return Phrase.over(label, children, children[heads(label, [each.label for each in children])].head)


def _is_empty(label: str, leaf: str) -> bool:
    """Some treebanks put a trace, such as `*speaker*`, right under a phrase and give it no tag."""
    return label in _NO_WORDS or bool(_TRACE.fullmatch(leaf) and _PHRASES.match(label))


def _arguments(nodes: Sequence[Node]) -> Iterator[Argument]:
    """Approximate arguments: each phrase beside the nodes that a verb heads, with its label as role."""
    parents = {node.parent for node in nodes}
    verbs = {node.head for row, node in enumerate(nodes) if row not in parents and node.label[0] == "V"}
    for row, node in enumerate(nodes[1:], 1):
        predicate = nodes[node.parent].head
        if row in parents and predicate in verbs and predicate != node.head:
            yield Argument(node.label, node.start, node.end, node.head, predicate)
