"""One score of a text, and the limit on length that the slow ones share."""

from collections.abc import Sequence
from dataclasses import dataclass

from lmsmt.io.progress import log


@dataclass(frozen=True)
class Score:
    """Two values can be compared if they are of one test set and have the same signature."""

    value: float
    signature: str  # The settings that the value depends on, as `key:value|key:value`.
    margin: float  # Half the width of the 95% interval, if that was asked for.


def first_tokens(
    title: str, most: int, hypotheses: Sequence[list[str]], references: Sequence[Sequence[list[str]]]
) -> tuple[list[list[str]], list[list[list[str]]], str]:
    """Both with at most `most` tokens in a line, and what the signature must add if any line was longer."""
    too_long = sum(
        max(map(len, [hypothesis, *options])) > most
        for hypothesis, options in zip(hypotheses, references, strict=True)
    )
    if too_long:
        log.warning("%s counts only the first %d tokens of a line, and %d have more.", title, most, too_long)
    return (
        [words[:most] for words in hypotheses],
        [[words[:most] for words in options] for options in references],
        f"|cut:{most}" if too_long else "",
    )
