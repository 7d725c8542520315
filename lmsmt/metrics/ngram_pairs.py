"""The n-grams that each of many translations shares with each of many references of one sentence."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from lmsmt.base.tensors import Ragged

_COMMON = 1 / 32  # An n-gram that this share of the texts have is multiplied faster as a dense column.


class NgramPairs:
    """Clipped matches of the orders 1 to `longest`, in the tokens that `split` gives."""

    def __init__(
        self,
        translations: Sequence[str],
        references: Sequence[str],
        split: Callable[[str], list[str]],
        longest: int,
    ) -> None:
        # The references are mostly the translations themselves, so each distinct text is read once.
        numbers = {text: row for row, text in enumerate(dict.fromkeys([*translations, *references]))}
        self._own, self._others = (
            np.array([numbers[text] for text in side]) for side in (translations, references)
        )
        ids: dict[str, int] = {}
        text = Ragged.from_items(list(map(split, numbers)), lambda token: ids.setdefault(token, len(ids)))
        tokens, lengths = text.values.numpy(), text.lengths.numpy()
        totals = np.maximum(lengths - np.arange(longest)[:, None], 0).astype(np.float32)
        self.found, self.wanted = (
            totals[:, self._own],
            totals[:, self._others],
        )  # (order, translation or reference)

        # An n-gram is numbered by the number of its prefix and its last token. All arrays are (occurrence,).
        self._orders: list[_Occurrences] = []
        rows, starts, ngrams = np.repeat(np.arange(len(lengths)), lengths), np.arange(len(tokens)), 0 * tokens
        for order in range(longest):
            fits = starts + order < lengths.cumsum()[rows]
            rows, starts = rows[fits], starts[fits]
            ngrams = np.unique(ngrams[fits] * len(ids) + tokens[starts + order], return_inverse=True)[1]
            self._orders.append(_Occurrences(rows, ngrams, len(lengths)))

    def statistics(self, rows: slice) -> NDArray:
        """`(3, order, translation, reference)`: the matches, and the n-grams of each side."""
        matches = np.stack([each.matches(self._own[rows], self._others) for each in self._orders])
        return np.stack(np.broadcast_arrays(matches, self.found[:, rows, None], self.wanted[:, None]))

    def aggregated(self, shares: NDArray) -> NDArray:
        """`(3, order, draw, translation)`: the same against the mean of the references' counts.

        `shares: (draw, reference)` weighs that mean (DeNero et al. 2009, Vamvas and Sennrich 2024).
        """
        matches = np.stack([each.expected_matches(self._own, self._others, shares) for each in self._orders])
        return np.stack(
            np.broadcast_arrays(matches, self.found[:, None], (self.wanted @ shares.T)[..., None])
        )


class _Occurrences:
    """The n-grams of one order in some texts. `rows` and `ngrams` are `(occurrence,)`."""

    def __init__(self, rows: NDArray, ngrams: NDArray, texts: int) -> None:
        self._shape = texts, ngrams.max(initial=0) + 1
        keys = np.sort(rows * self._shape[1] + ngrams)
        self._rows, self._ngrams = np.divmod(keys, self._shape[1])
        self._earlier = np.arange(len(keys)) - np.searchsorted(keys, keys)  # Of the same n-gram in its text.

    def matches(self, own: NDArray, others: NDArray) -> NDArray:
        """`(own, other)`: the clipped matches between the texts of these numbers."""
        common, rare = self._columns
        return common[own] @ common[others].T + (rare[own] @ rare[others].T).toarray()

    def expected_matches(self, own: NDArray, others: NDArray, shares: NDArray) -> NDArray:
        """`(draw, own)`: the matches that are left by clipping to the expected counts."""
        counts = csr_array((np.ones(len(self._rows)), (self._rows, self._ngrams)), self._shape)
        parts = np.clip(
            (shares @ counts[others])[:, self._ngrams] - self._earlier, 0, 1
        )  # (draw, occurrence)
        return np.stack([np.bincount(self._rows, each, self._shape[0])[own] for each in parts])

    @cached_property
    def _columns(self) -> tuple[NDArray, csr_array]:
        """Which texts have each n-gram, for the common ones and for the rare ones.

        The second occurrence of an n-gram has a column of its own, so a product counts clipped matches.
        """
        _, columns, counts = np.unique(
            self._earlier * self._shape[1] + self._ngrams, return_inverse=True, return_counts=True
        )
        present = csr_array(
            (np.ones(len(columns), np.float32), (self._rows, columns)), (self._shape[0], len(counts))
        )
        is_common = counts > _COMMON * self._shape[0]
        return present[:, is_common].toarray(), present[:, ~is_common]
