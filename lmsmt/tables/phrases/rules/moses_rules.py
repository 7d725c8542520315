"""How Moses writes hierarchical rules.

A gap is `[X][NP]` on both sides, with the source's label and then the target's, and a link joins the two.
Each side ends with the label of the rule, as in `[X] ||| ... [VP]`. Source labels other than X belong to
parsed input.
"""

import re
from collections.abc import Sequence

from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.tables.align.links import Link
from lmsmt.tables.phrases.rules.symbols import GAP, WHOLE, meaning_of, symbol_of

Side = list[str | int]
"""Words, and the numbers that `symbols` has for gaps and labels."""

GLUE_SCORE = 2.718
_LABEL, _GAP = re.compile(r"\[(\S+)]"), re.compile(r"\[(\S+)]\[(\S+)]")
_TOP = "Q"


class UnsupportedRuleError(Exception):
    """A rule that the chart cannot apply. The message says of what kind it is."""


def read_rule(
    source: list[str], target: list[str], links: Sequence[Link], labels: dict[str, int]
) -> tuple[Side, Side, list[Link]]:
    """A rule as a grammar stores it. New labels are added to `labels`. A malformed one is a ValueError."""
    heads = [_LABEL.fullmatch(side[-1]) if side else None for side in (source, target)]
    if not (heads[0] and heads[1]):
        raise ValueError("this is no hierarchical rule. End each side with its label, such as [X].")
    gaps = [
        {at: found for at, token in enumerate(side[:-1]) if (found := _GAP.fullmatch(token))}
        for side in (source, target)
    ]
    partners = {j: i for i, j in links if i in gaps[0] and j in gaps[1]}
    if sorted(partners.values()) != list(gaps[0]) or len(partners) != len(gaps[1]):
        raise ValueError("each gap needs a link to one gap of the other side.")
    _require_supported(
        list(gaps[0]),
        len(source) - 1,
        len(target) - 1,
        {heads[0][1], *(each[1] for each in gaps[0].values())},
    )

    def symbol(part: int, name: str) -> int:
        return symbol_of(part, labels.setdefault(name, len(labels)))

    ours: Side = [
        symbol(list(gaps[0]).index(partners[at]), gaps[1][at][2]) if at in gaps[1] else word
        for at, word in enumerate(target[:-1])
    ]
    ours += [symbol(WHOLE, heads[1][1])] * (heads[1][1] != UNLABELLED)
    inner = [
        (i, j - sum(at < j for at in gaps[1]))
        for i, j in links
        if i not in gaps[0] and j not in gaps[1] and i < len(source) - 1 and j < len(target) - 1
    ]
    return [GAP if at in gaps[0] else word for at, word in enumerate(source[:-1])], ours, inner


def _require_supported(gaps: list[int], source_size: int, target_size: int, source_labels: set[str]) -> None:
    for is_unsupported, kind in (
        (len(gaps) > 2, "rules with more than two gaps"),
        (len(gaps) in (source_size, target_size), "rules with no word on one side"),
        (any(at + 1 in gaps for at in gaps), "rules with neighbouring source gaps"),
        (source_labels != {UNLABELLED}, "rules for parsed input"),
    ):
        if is_unsupported:
            raise UnsupportedRuleError(kind)


def write_rule(
    source: Side, target: Side, links: Sequence[Link], names: Sequence[str]
) -> tuple[list[str], list[str], list[Link]]:
    """A rule in Moses' notation, as `read_rule` reads it."""
    parts = {at: meaning_of(each) for at, each in enumerate(target) if isinstance(each, int)}
    labels, gaps = dict(parts.values()), [at for at, each in enumerate(source) if each == GAP]
    words = [at for at in range(len(target)) if at not in parts]
    sides, both = (list(map(str, source)), list(map(str, target))), [(i, words[j]) for i, j in links]
    for at, (part, label) in parts.items():
        if part != WHOLE:
            sides[0][gaps[part]] = sides[1][at] = f"[{UNLABELLED}][{names[label]}]"
            both.append((gaps[part], at))
    head = names[labels.get(WHOLE, 0)]
    return [*sides[0], f"[{UNLABELLED}]"], [*sides[1][: len(words) + len(gaps)], f"[{head}]"], sorted(both)


def glue_rules(names: Sequence[str]) -> list[str]:
    """The lines of a grammar that joins translations with any of these labels from left to right."""
    top = _TOP + "_" * max(len(name) for name in ("", *names) if name.startswith(_TOP) or not name)
    so_far = f"[{UNLABELLED}][{top}]"

    def rule(symbols: str, score: float, links: str) -> str:
        return f"{symbols} [{UNLABELLED}] ||| {symbols} [{top}] ||| {score} ||| {links} ||| 0"

    joining = (rule(f"{so_far} [{UNLABELLED}][{name}]", GLUE_SCORE, "0-0 1-1") for name in names)
    return [rule("<s>", 1, "0-0"), rule(f"{so_far} </s>", 1, "0-0 1-1"), *joining]
