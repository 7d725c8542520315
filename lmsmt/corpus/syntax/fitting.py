"""Fitting a parse to the tokens of its sentence, which may be cut at other places than its words."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from itertools import accumulate, pairwise

from lmsmt.base.errors import LmsmtError
from lmsmt.corpus.raw.tokens import Token, escape, letters_of
from lmsmt.corpus.syntax.parse import UNLABELLED, Argument, Node, Parse

_BRACKETS = {"-lrb-": "(", "-rrb-": ")", "-lsb-": "[", "-rsb-": "]", "-lcb-": "{", "-rcb-": "}"}
_QUOTES = {"``": '"', "''": '"'}


def fitted(parse: Parse, words: Sequence[str], raw: Sequence[Token] | None = None) -> Parse:
    """The parse of `words`, or a refusal if it is of other text. A failed parse becomes a flat one.

    Case is ignored. Tokenised text must have the parse's very words, or its contractions. The `raw` tokens of
    other text need only spell the same letters.
    """
    if not parse.words:
        return Parse.flat(words)
    if tuple(words) == parse.words:
        return parse
    spell = (lambda word: _plain(letters_of(word))) if raw else _plain
    ours = [spell(word) for word in ([escape(token.text) for token in raw] if raw else words)]
    for units in (_units(parse, contracted=True), _units(parse, contracted=False)):
        theirs = [spell(form) for form, _ in units]
        if ours == theirs and len(units) == len(parse.words) and not raw:
            return parse
        if ours == theirs or (raw and "".join(ours) == "".join(theirs)):
            return _regrouped(parse, words, _owners(parse, units, theirs, ours))
    raise _mismatch(parse, [token.text for token in raw] if raw else words)


def _units(parse: Parse, contracted: bool) -> list[tuple[str, range]]:
    """Each form that the text spells, with the words that it stands for."""
    units = [(word, range(at, at + 1)) for at, word in enumerate(parse.words)]
    for form, start, end in reversed(parse.contractions if contracted else ()):
        units[start:end] = [(form, range(start, end))]
    return units


def _owners(
    parse: Parse, units: Sequence[tuple[str, range]], theirs: Sequence[str], ours: Sequence[str]
) -> list[int]:
    """For each of our tokens, the highest of the words that it overlaps. They never descend."""
    depths, heights = list[int](), dict[int, int]()
    for node in parse.nodes:
        depths.append(0 if node.parent < 0 else depths[node.parent] + 1)
        heights.setdefault(node.head, depths[-1])
    starts, owners = list(accumulate(map(len, theirs[:-1]), initial=0)), [0]
    for low, high in pairwise(accumulate(map(len, ours), initial=0)):
        first, last = (bisect_right(starts, at) - 1 for at in (low, max(low, high - 1)))
        overlapped = range(max(units[first][1].start, owners[-1]), units[last][1].stop)
        owners.append(min(overlapped, key=heights.__getitem__))
    return owners[1:]


def _regrouped(parse: Parse, words: Sequence[str], owners: Sequence[int]) -> Parse:
    """`parse` over the tokens `words`, where `owners` names the parse's word for each token.

    A word with several tokens becomes a phrase of them, which the last heads. One with none is dropped.
    """
    # The first token of each of the parse's words, and the end of the last.
    cuts = [bisect_left(owners, word) for word in range(len(parse.words) + 1)]

    def token_of(word: int, start: int, end: int) -> int:
        return min(max(cuts[word + 1] - 1, start), end - 1)

    parents = {node.parent for node in parse.nodes}
    rows, nodes = {-1: -1}, list[Node]()
    for row, node in enumerate(parse.nodes):
        start, end = cuts[node.start], cuts[node.end]
        if start == end:
            continue
        rows[row], is_split = len(nodes), row not in parents and end - start > 1
        label = UNLABELLED if is_split else node.label
        nodes.append(Node(label, start, end, token_of(node.head, start, end), rows[node.parent]))
        if is_split:
            nodes += [Node(node.label, at, at + 1, at, rows[row]) for at in range(start, end)]
    arguments = [
        Argument(
            role, cuts[start], cuts[end], token_of(head, cuts[start], cuts[end]), cuts[predicate + 1] - 1
        )
        for role, start, end, head, predicate in parse.arguments
        if cuts[start] < cuts[end] and cuts[predicate] < cuts[predicate + 1]
    ]
    return Parse(tuple(words), tuple(nodes), tuple(arguments), parse.origin)


def _mismatch(parse: Parse, tokens: Sequence[str]) -> LmsmtError:
    ours, theirs = ([*map(_plain, words), None] for words in (tokens, parse.words))
    at = next(at for at, (one, other) in enumerate(zip(ours, theirs, strict=False)) if one != other)
    found, wanted = (f"'{words[at]}'" if at < len(words) else "nothing" for words in (parse.words, tokens))
    return LmsmtError(
        f"{parse.origin}: word {at + 1} of the parse is {found}, but the text has {wanted}. "
        "Parse the very tokens that the system sees, in the order of the text."
    )


def _plain(word: str) -> str:
    word = _QUOTES.get(word, word.casefold().replace("\\/", "/").replace("\\*", "*"))
    for spelling, bracket in _BRACKETS.items():
        word = word.replace(spelling, bracket)
    return word
