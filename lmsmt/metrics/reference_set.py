"""The references that a metric scores translations against."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require_choice
from lmsmt.metrics.tokenization import TOKENIZATIONS, splitter


@dataclass(frozen=True)
class ReferenceSet:
    """The sentences that translations are scored on, as a person would write them."""

    references: Sequence[Sequence[str]]
    """The references of each sentence, which has at least one."""
    tokenize: str
    """The name of the tokeniser of sacreBLEU that suits the references."""
    sources: Sequence[str] | None = None
    """The source of each sentence, if it is known."""

    def __post_init__(self) -> None:
        require_choice("tokenisation", self.tokenize, TOKENIZATIONS)

    @classmethod
    def of_files(
        cls, files: Sequence[Sequence[str]], tokenize: str, sources: Sequence[str] | None = None
    ) -> "ReferenceSet":
        """Build the set from the lines of each reference file, in which a blank line is no reference.

        A sentence whose references are all blank is meant to have an empty translation.
        """
        return cls(
            [list(filter(None, lines)) or [""] for lines in zip(*files, strict=True)], tokenize, sources
        )

    def __len__(self) -> int:
        return len(self.references)

    @cached_property
    def split(self) -> Callable[[str], list[str]]:
        """Gives the tokens that BLEU counts in a line."""
        return splitter(self.tokenize)

    @cached_property
    def tokens(self) -> list[list[list[str]]]:
        """The tokens of each reference of each sentence."""
        return [list(map(self.split, lines)) for lines in self.references]

    def lengths(self, sentences: NDArray, lengths: NDArray) -> NDArray:
        """`(translation, 2)`: each of `lengths: (translation,)`, and that of the nearest reference.

        `sentences: (translation,)` says whose references those are. Of two as near, the shorter counts.
        """
        options = self._sorted_lengths[sentences]
        nearest = np.abs(options - lengths[:, None]).argmin(1)
        return np.column_stack([lengths, options[np.arange(len(options)), nearest]])

    @cached_property
    def _sorted_lengths(self) -> NDArray:
        """`(sentence, reference)`: the references' lengths, ascending. Short rows repeat their longest."""
        rows = [sorted(map(len, each)) for each in self.tokens]
        most = max(map(len, rows), default=1)
        return np.array([row + row[-1:] * (most - len(row)) for row in rows]).reshape(-1, most)
