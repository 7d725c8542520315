"""A compiled edit distance for sacreBLEU's TER, which spends nine tenths of its time on its own."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray
from sacrebleu.metrics import lib_ter

from lmsmt.base.tensors.jit import cached

_BAND = 25  # As in Tercom, only so many cells on each side of the diagonal are filled.
_FAR = 10**9
_SAME, _REPLACED, _DELETED, _INSERTED = b" sdi"


class BandedDistance:
    """The distance of any words from one reference, with a letter for each step, as sacreBLEU wants them."""

    def __init__(self, reference: Sequence[str]) -> None:
        self._ids = {word: number for number, word in enumerate(reference)}
        self._reference = self._encode(reference)

    def __call__(self, words: Sequence[str]) -> tuple[int, str]:
        distance, steps = _align(self._encode(words), self._reference)
        return distance, steps.tobytes().decode("ascii")

    def _encode(self, words: Sequence[str]) -> NDArray:
        return np.array([self._ids.get(word, -1) for word in words], np.int64)


@contextmanager
def faster_ter() -> Iterator[None]:
    """A context in which sacreBLEU's TER uses `BandedDistance`.

    sacreBLEU has no hook for this, so its class is swapped while the context lasts.
    """
    own = vars(lib_ter)["BeamEditDistance"]
    vars(lib_ter)["BeamEditDistance"] = BandedDistance
    try:
        yield
    finally:
        vars(lib_ter)["BeamEditDistance"] = own


@cached(nogil=True)
def _align(words: NDArray, reference: NDArray) -> tuple[int, NDArray]:
    """The edit distance of `words` from `reference`, and a letter for each step of the alignment.

    Of equal ways into a cell, the diagonal counts, and then the deletion.
    """
    rows, columns = len(words), len(reference)
    slope = columns / rows if rows else 1.0
    band = _BAND if slope <= 2 * _BAND else math.ceil(slope / 2 + _BAND)
    # Fill the table, (word + 1, reference word + 1), within a band around its diagonal.
    costs = np.full((rows + 1, columns + 1), _FAR, np.int32)
    costs[0] = np.arange(columns + 1)
    for row in range(1, rows + 1):
        middle = int(row * slope)
        for column in range(
            max(middle - band, 0), columns + 1 if row == rows else min(middle + band, columns + 1)
        ):
            best = costs[row - 1, column] + 1
            if column:
                diagonal = costs[row - 1, column - 1] + (words[row - 1] != reference[column - 1])
                best = min(best, diagonal, costs[row, column - 1] + 1)
            costs[row, column] = min(best, _FAR)

    # Trace back from the last cell, and write the steps from the end of their array.
    steps, start, row, column = np.empty(rows + columns, np.uint8), rows + columns, rows, columns
    while row or column:
        start -= 1
        differs = row > 0 and column > 0 and words[row - 1] != reference[column - 1]
        if row and column and costs[row, column] == costs[row - 1, column - 1] + differs:
            steps[start], row, column = _REPLACED if differs else _SAME, row - 1, column - 1
        elif row and (not column or costs[row, column] == costs[row - 1, column] + 1):
            steps[start], row = _DELETED, row - 1
        else:
            steps[start], column = _INSERTED, column - 1
    return costs[rows, columns], steps[start:]
