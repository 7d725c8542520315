"""One score of a text, and the limit on length that the slow ones share."""

from collections.abc import Sequence
from dataclasses import dataclass

from lmsmt.base.progress import log


@dataclass(frozen=True)
class Score:
    """A metric's value for one text.

    Two values can be compared if they are of one test set and have the same signature.
    """

    value: float
    signature: str  # The settings that the value depends on, as `key:value|key:value`.
    margin: float  # Half the width of the 95% interval, if that was asked for.


def cut_mark(
    title: str, most: int, hypotheses: Sequence[list[str]], references: Sequence[Sequence[list[str]]]
) -> str:
    """What the signature of a metric that counts only the first `most` tokens adds, if any line is longer."""
    too_long = sum(
        max(map(len, [hypothesis, *options])) > most
        for hypothesis, options in zip(hypotheses, references, strict=True)
    )
    if too_long:
        log.warning("%s counts only the first %d tokens of a line, and %d have more.", title, most, too_long)
    return f"|cut:{most}" if too_long else ""
