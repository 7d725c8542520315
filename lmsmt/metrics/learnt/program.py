"""A metric that is another program, which may have an environment of its own and stays running."""

import atexit
import json
import math
import os
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from itertools import islice
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import LmsmtError, require
from lmsmt.metrics.metric import SentenceMetric

_ITEMS_AT_ONCE = 2000
_SECONDS_TO_END = 5


class ProgramMetric(SentenceMetric):
    """A metric whose scores come from a program. A subclass sets `command`.

    The program reads lines from its standard input until that ends. Each is a JSON list of objects with the
    translation as "mt", and with "src" and "ref" if the class needs those. It answers each line by one with a
    JSON list of as many numbers, and flushes. Against several references a translation gets the mean.
    """

    command: ClassVar[Sequence[str]] = ()
    """The program and its arguments. No shell reads them."""

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        items = [self._items(*each) for each in zip(sentences.tolist(), translations, strict=True)]
        scores: dict[tuple[tuple[str, str], ...], float] = {}
        waiting = iter(dict.fromkeys(item for own in items for item in own))
        while batch := list(islice(waiting, _ITEMS_AT_ONCE)):
            scores |= dict(zip(batch, self._ask(list(map(dict, batch))), strict=True))
        return np.array([[np.mean([scores[item] for item in own]), 1.0] for own in items])

    def _items(self, sentence: int, translation: str) -> list[tuple[tuple[str, str], ...]]:
        """The fields of each object that the program gets for one translation."""
        fields = [("mt", translation)]
        if self.needs_source and self.text.sources:
            fields.append(("src", self.text.sources[sentence]))
        if not self.needs_references:
            return [tuple(fields)]
        return [(*fields, ("ref", each)) for each in self.text.references[sentence]]

    def _ask(self, items: list[dict[str, str]]) -> list[float]:
        require(
            bool(self.command) and not isinstance(self.command, str),
            f"Give the metric {self.title} a command, as a list of the program and its arguments.",
        )
        program, answer = _running(tuple(map(str, self.command)), os.getpid()), ""
        try:
            with suppress(BrokenPipeError):
                print(json.dumps(items), file=program.stdin, flush=True)
                answer = program.stdout.readline()
            return self._scores(answer, len(items))
        except BaseException:  # Its next answer could belong to this question.
            program.kill()
            _running.cache_clear()
            raise

    def _scores(self, answer: str, count: int) -> list[float]:
        require(
            bool(answer), f"The program of the metric {self.title} ended without an answer. See what it said."
        )
        with suppress(OverflowError, RecursionError, TypeError, ValueError):
            scores = json.loads(answer)
            if isinstance(scores, list) and len(scores) == count and all(map(math.isfinite, scores)):
                return scores
        raise LmsmtError(
            f"The program of the metric {self.title} answered '{answer.strip()[:60]}', and not a JSON list "
            f"of {count} finite numbers. Let it write all else to its standard error."
        )


@cache
def _running(command: tuple[str, ...], owner: int) -> Any:
    """The process of a command. It belongs to the process `owner`, so a forked one starts its own."""
    try:
        program = subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8", errors="replace"
        )
    except OSError as error:
        raise LmsmtError(
            f"{command[0]} cannot be started: {error.strerror}. Mend the metric's command."
        ) from None
    atexit.register(_end, program)
    return program


def _end(program: subprocess.Popen) -> None:
    with suppress(OSError, ValueError, subprocess.TimeoutExpired):
        program.communicate(timeout=_SECONDS_TO_END)
    program.kill()
