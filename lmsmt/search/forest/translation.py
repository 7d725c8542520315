"""Translations as plain Python values."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.contract.weights import flatten
from lmsmt.search.forest.tree import Tree


@dataclass(frozen=True)
class Translation:
    """One translation of a sentence. Positions count tokens, from 0."""

    words: tuple[str, ...]
    """The tokens. `System.text` joins them as a person would write them."""
    score: float
    """The weighted sum of `features`."""
    features: dict[str, list[float]]
    """The unweighted values of each feature, by its name."""
    links: list[tuple[int, int]]
    """Source and target position of each word link."""
    copied: int = 0
    """How many source words were unknown and copied through."""
    tree: Tree | None = None
    """Present on request."""
    doubts: list[float] | None = None
    """On request, each word's probability of being wrong."""
    suspected: list[bool] | None = None
    """With those: whether it counts as an error."""
    text: str | None = None
    """Of another decoder's entry that is not in a system's tokens: the line as its list spells it."""

    def _repr_svg_(self) -> str | None:
        """What a notebook shows."""
        return self.tree.svg() if self.tree else None


def feature_matrix(translations: Sequence[Translation], names: Sequence[str]) -> NDArray:
    """`(translation, value)`: the values of the named features, side by side."""
    return np.array([flatten(each.features, names) for each in translations])
