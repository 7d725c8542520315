"""Frames of the Interchange Format, such as `a:give-information+price+room (room-type=double)`."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import accumulate
from pathlib import Path
from typing import Any

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.io.text import describe, read_lines
from lmsmt.tools.grading.agreement import agreement

NO_TAG = "no-tag"

_FRAME = re.compile(r"(?:\w+ ?: ?)?([\w.-]+(?: ?\+ ?[\w.-]+)*) ?(?:\((.*)\))?")
_DEEPEST, _MOST_SHOWN = 50, 20


@dataclass(frozen=True)
class Frame:
    """An utterance in the interlingua, without its speaker's tag.

    An argument is a name with its value, in a canonical spelling.
    """

    speech_act: str
    concepts: tuple[str, ...] = ()
    arguments: tuple[str, ...] = ()

    @property
    def domain_action(self) -> str:
        return "+".join([self.speech_act, *self.concepts])


COMPONENTS: dict[str, Callable[[Frame], Hashable]] = {
    "speech act": lambda frame: frame.speech_act,
    "domain action": lambda frame: frame.domain_action,
    "concepts": lambda frame: frozenset(frame.concepts),
    "arguments": lambda frame: frame.arguments,
}


def parse_frame(line: str) -> Frame:
    """A frame, or a ValueError. A blank line is an utterance that the interlingua does not cover."""
    if not (found := _FRAME.fullmatch(line.lower() or NO_TAG)):
        raise ValueError("this is no frame. Write SPEAKER:ACT+CONCEPT (NAME=VALUE, ...), or no-tag.")
    act, *concepts = found[1].replace(" ", "").split("+")
    return Frame(act, tuple(concepts), _arguments(found[2] or ""))


def _arguments(text: str) -> tuple[str, ...]:
    """Parse a list of arguments. The items of each list are sorted, since their order means nothing."""
    lists = [[""]]
    for token in re.findall(r'"[^"]*"|\S', text):
        if token == "(" and len(lists) < _DEEPEST:
            lists.append([""])
        elif token == ")" and len(lists) > 1:
            inner = ",".join(sorted(lists.pop()))
            lists[-1][-1] += f"({inner})"
        elif token in "()":
            raise ValueError("its brackets do not pair. Close each one.")
        elif token == ",":
            lists[-1].append("")
        else:
            lists[-1][-1] += token
    if len(lists) > 1:
        raise ValueError("its brackets do not pair. Close each one.")
    return tuple(sorted(filter(None, lists[0])))


def read_frames(path: Path, encoding: str | None = None) -> list[Frame]:
    """Read a file that has one frame on each line."""
    frames = []
    for number, line in enumerate(lines := read_lines(path, encoding), 1):
        try:
            frames.append(parse_frame(line))
        except ValueError as error:
            raise LmsmtError(f"{describe(path)}, line {number}: {error}") from None
    require(any(lines), f"{describe(path)} has no frames. Check the path.")
    return frames


def coverage(frames: Sequence[Frame]) -> dict[str, Any]:
    """The percentage that has a frame, and the commonest actions and acts with their cumulative
    percentages."""
    covered, found = [each for each in frames if each.speech_act != NO_TAG], {}
    for name in ("domain action", "speech act"):
        counts = Counter(map(COMPONENTS[name], covered)).most_common()
        sums = accumulate(count for _, count in counts[:_MOST_SHOWN])
        rows = [
            [label, count, 100 * total / len(frames)]
            for (label, count), total in zip(counts, sums, strict=False)
        ]
        found[name] = {"distinct": len(counts), "commonest": rows}
    return {"units": len(frames), "covered": 100 * len(covered) / len(frames), **found}


def coder_agreement(one: Sequence[Frame], other: Sequence[Frame]) -> dict[str, Any]:
    """The agreement of two coders on each component of their frames. Lists agree if their items do."""
    return {
        name: agreement(list(map(part, one)), list(map(part, other))) for name, part in COMPONENTS.items()
    }
