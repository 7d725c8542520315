"""Words that carry their lemma, tag or position (Hwang, Watanabe and Sasaki 2005).

A fused word is its surface and then each other factor, after a separator and the factor's first letter.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from lmsmt.base.errors import require, require_choice
from lmsmt.base.io.text import split_tokens
from lmsmt.corpus.raw.tokens import stand_in_of

SURFACE = "surface"
_SEPARATOR = "\ufdd0"  # Unicode keeps this code point for a program's own use.


class Analysis(NamedTuple):
    """The factors of a word besides its surface. An empty one is not known."""

    lemma: str = ""
    tag: str = ""
    position: str = ""  # Among the tokens that are written without a space between them.


FACTORS = (SURFACE, *Analysis._fields)


def require_factors(option: str, names: Sequence[str], needed: Sequence[str] = FACTORS) -> None:
    """Refuse an unknown name, and a choice that has none of those `needed`."""
    for name in names:
        require_choice("factor", name, FACTORS)
    require(not names or bool({*names} & {*needed}), f"{option} must include {' or '.join(needed)}.")


def has_factors(word: str) -> bool:
    """Whether `word` can carry factors. Stand-ins and punctuation cannot, and so keep their spelling."""
    return any(map(str.isalnum, word)) and not stand_in_of(word)


def fuse(word: str, analysis: Analysis, names: Sequence[str]) -> str:
    """`word` and its `analysis` as one fused word, which holds the factors `names`."""
    if not names or not has_factors(word):
        return word
    others = (f"{_SEPARATOR}{name[0]}{value}" for name, value in analysis._asdict().items() if name in names)
    return word * (SURFACE in names) + "".join(others) + _SEPARATOR


def select_factors(word: str, names: Iterable[str]) -> str:
    """The factors `names` of a fused word, or the whole word if it has none of those."""
    if not word.endswith(_SEPARATOR) or not has_factors(word):
        return word
    surface, *others = word[:-1].split(_SEPARATOR)
    values = {"s": surface} | {each[:1]: each[1:] for each in others}
    return _SEPARATOR.join(filter(None, (values.get(name[0]) for name in names))) or word


def surfaces(words: Iterable[str]) -> list[str]:
    """The words without their other factors."""
    return [select_factors(word, [SURFACE]) for word in words]


def split_bars(line: str) -> tuple[str, list[Analysis]] | None:
    """The surface text and analyses of a line of Moses' `word|lemma|tag`, or None for any other line."""
    tokens = [token.split("|") for token in split_tokens(line)]
    if not all(2 <= len(each) <= len(FACTORS) and each[0] for each in tokens):
        return None
    return " ".join(each[0] for each in tokens), [Analysis(*each[1:]) for each in tokens]


def is_factored(
    split: Sequence[tuple[str, list[Analysis]] | None], name: str, numbers: Sequence[int]
) -> bool:
    """Whether most lines of a text have factors, given what `split_bars` makes of each. Then all must."""
    if sum(bool(each and each[0]) for each in split) <= split.count(None):
        return False
    for number, each in zip(numbers, split, strict=True):
        require(
            each is not None,
            f"{name} has factors, but a word of line {number + 1} has none. Write each as word|lemma|tag.",
        )
    return True
