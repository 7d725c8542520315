"""Brackets and quotation marks. They are translated as words are, and still come in pairs."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress, count
from operator import itemgetter
from typing import NamedTuple

from lmsmt.corpus.raw.tokens import Kind, Token

_BRACKETS = "() [] {} （） ［］ ｛｝ 「」 『』 【】 〔〕 〈〉 《》 〖〗 ⟨⟩ ｢｣ (） （) 〝〟 〝〞"
# Each language has its own pairs, and some turn those of others round.
_QUOTES = """"" “” „“ „” ”” “" "” ＂＂ «» »« »» ‹› ›‹ '' ‘’ ‚‘ ‚’ ‘' `'"""

PAIRS = [tuple(pair) for pair in f"{_BRACKETS} {_QUOTES}".split()]
CLOSINGS = {opening: [other for own, other in PAIRS if own == opening] for opening, _ in PAIRS}
"""What may close each opening mark, with the most usual first."""
OPENINGS = {closing: [other for other, own in PAIRS if own == closing] for _, closing in PAIRS}
"""What may have opened each closing mark, with the most usual first."""
APOSTROPHES = frozenset("'’‘`")
"""Marks that often stand alone, and are then no fault."""

_ALL = frozenset(CLOSINGS) | frozenset(OPENINGS)
_TEXT = itemgetter(0)


class Pairing(NamedTuple):
    """The brackets and quotation marks of a line, by their positions."""

    pairs: list[tuple[int, int]]
    stray: list[int]


def marks_in(tokens: Sequence[Token]) -> list[int]:
    """The positions of the brackets and quotation marks."""
    places = compress(count(), map(_ALL.__contains__, map(_TEXT, tokens)))
    return [at for at in places if tokens[at].kind == Kind.SYMBOL]


def pair_marks(tokens: Sequence[Token], places: Iterable[int]) -> Pairing:
    """Pair the marks at `places`, so that the pairs nest. Where a mark may open or close, its spaces tell."""
    pairs, stray, pending, waiting = [], [], list[int](), Counter[str]()
    for at in places:
        text = tokens[at].text
        may_open, may_close = _roles(tokens, at)
        if may_close and any(map(waiting.__getitem__, OPENINGS[text])):
            if text in APOSTROPHES and tokens[pending[-1]].text not in OPENINGS[text]:
                stray.append(
                    at
                )  # It is likelier an apostrophe than the end of a quotation that is ill nested.
                continue
            while True:
                opening = pending.pop()
                waiting[tokens[opening].text] -= 1
                if tokens[opening].text in OPENINGS[text]:
                    break
                stray.append(opening)
            pairs.append((opening, at))
        elif may_open:
            pending.append(at)
            waiting[text] += 1
        else:
            stray.append(at)
    return Pairing(pairs, stray + pending)


def _roles(tokens: Sequence[Token], at: int) -> tuple[bool, bool]:
    """Whether the mark at `at` may open a pair, and whether it may close one."""
    text = tokens[at].text
    if text not in CLOSINGS or text not in OPENINGS:
        return text in CLOSINGS, text in OPENINGS
    is_free_before = not at or bool(tokens[at].gap) or tokens[at - 1].text.isspace()
    is_free_after = at + 1 == len(tokens) or bool(tokens[at + 1].gap) or tokens[at + 1].text.isspace()
    if text in APOSTROPHES:  # It opens only at the start of a word, and closes only at the end of one.
        is_in_word = not is_free_before and not is_free_after and tokens[at - 1].text[-1].isalnum()
        if is_in_word and tokens[at + 1].text[0].isascii() and tokens[at + 1].text[0].isalnum():
            return False, False
    return is_free_before or not is_free_after, is_free_after or not is_free_before
