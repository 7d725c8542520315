"""A pretrained model's subwords, and how many of them it can read at once."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

from lmsmt.base.progress import log
from lmsmt.training.pretrained.hub import Origin

_NO_LIMIT = 100_000
_MOSTLY_UNKNOWN = 0.2  # As a share of the subwords.
_ENOUGH_TEXT = 50  # In subwords.


class Subwords:
    """The tokeniser of a model."""

    def __init__(self, origin: Origin) -> None:
        self.name, self.tokenizer = origin.name, origin.tokenizer()
        positions = getattr(origin.config(), "max_position_embeddings", None)
        # Relative positions set no limit. RoBERTa has two positions more than it can use.
        self.limit: int = min(positions, self.tokenizer.model_max_length) if positions else _NO_LIMIT
        self._warnings: set[str] = set()

    def ids(self, texts: Sequence[str], side: str = "text", **options: Any) -> list[list[int]]:
        """The subword ids of each text, without special tokens. A translator's labels are text_target."""
        if not texts:
            return []
        found = self.tokenizer(**{side: list(texts)}, add_special_tokens=False, verbose=False, **options)
        return found["input_ids"]

    def around(self, side: str) -> tuple[list[int], list[int]]:
        """The special tokens that stand before a text of this `side`, and those after it."""
        (own,), whole = self.ids(["a"], side), self.tokenizer(**{side: "a"})["input_ids"]
        start = _start_of(own, whole)
        return whole[:start], whole[start + len(own) :]

    def checked_ids(self, texts: Sequence[str]) -> list[list[int]]:
        """The subword ids of each text, with a warning if the model does not seem to know the language."""
        found = self.ids(texts)
        self.check(found, sum(map(len, texts)))
        return found

    def check(self, found: Iterable[Sequence[int]], characters: int) -> None:
        """Warn if the ids `found` for a text of so many `characters` suggest a language that the model lacks.

        A tokeniser of bytes has no unknown token, but needs more tokens than the text has characters.
        """
        ids = [each for row in found for each in row]
        is_unknown = ids.count(self.tokenizer.unk_token_id) > _MOSTLY_UNKNOWN * len(ids)
        if len(ids) >= _ENOUGH_TEXT and (is_unknown or len(ids) > 1.2 * characters):
            self.warn_once(f"{self.name} knows few of the words. Was it trained on this language?")

    def warn_once(self, message: str) -> None:
        if message not in self._warnings:
            self._warnings.add(message)
            log.warning("%s", message)

    def framed(self, texts: Sequence[Sequence[int]]) -> tuple[list[int], list[int], list[int]]:
        """The ids of one or two texts with their special tokens, the type of each, and the texts' starts."""
        ids, types, starts = list[int](), list[int](), list[int]()
        for token, kind in self._frames[len(texts) - 1]:
            if token is None:
                starts.append(len(ids))
            part = [token] if token is not None else texts[len(starts) - 1]
            ids += part
            types += [kind] * len(part)
        return ids, types, starts

    def room(self, texts: int = 1) -> int:
        """How many subwords the model can read beside the special tokens of so many `texts`."""
        return self.limit - len(self._frames[texts - 1]) + texts

    @cached_property
    def _frames(self) -> list[list[tuple[int | None, int]]]:
        """For one text and for two: each special token, or None for a text, with its type."""
        frames, (own,) = [], self.ids(["a"])
        for texts in (["a"], ["a", "a"]):
            sample = self.tokenizer(*texts, return_token_type_ids=True)
            ids, types = list(sample["input_ids"]), list(sample["token_type_ids"])
            for _ in texts:
                start = _start_of(own, ids)
                ids[start : start + len(own)], types[start : start + len(own)] = [None], [types[start]]
            frames.append(list(zip(ids, types, strict=True)))
        return frames


def _start_of(part: list[int], ids: list[Any]) -> int:
    return next(at for at in range(len(ids)) if ids[at : at + len(part)] == part)
