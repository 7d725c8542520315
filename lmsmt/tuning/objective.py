"""What tuning maximises: a metric, less a penalty for translations that are too long or too short."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics import Metric

LENGTH_TOLERANCE = 0.01
"""How far the length ratio may be from the wanted one for free."""

# Each further 1% of length costs 2% of the score. No usual metric can gain as much by length alone.
_LENGTH_PENALTY = 2.0
_CORNER = 0.002  # The smooth penalty bends over about this much of the length ratio.
_NUDGE = 1e-6


@dataclass(frozen=True)
class Objective:
    """A metric, perhaps with a share of a second one, less a penalty for missing the wanted length.

    Its statistics are those of the metrics, and then the lengths of the translation and of its reference.
    Methods that take `totals: (..., statistic)` give `(...)`. A gain is the score divided by 100, with
    the sign that makes higher better.
    """

    metric: Metric
    length_ratio: float | None = 1.0  # The wanted one. With None, the metric alone counts.
    second: Metric | None = None
    second_weight: float = 1.0

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        """`(translation, statistic)`, for finished text. `sentences: (translation,)` are their numbers."""
        own = self.metric.statistics(sentences, translations)
        more = [self.second.statistics(sentences, translations)] if self.second else []
        return np.hstack([own, *more, self.metric.lengths(sentences, translations, own)], dtype=np.float64)

    def __call__(self, totals: NDArray) -> NDArray:
        """The gain of a whole text, less the penalty for its length."""
        gain = self.gain(totals)
        return gain - _LENGTH_PENALTY * np.abs(gain) * np.maximum(self.excess(totals), 0)

    def score(self, totals: NDArray) -> NDArray:
        """The metric's score, as it is reported."""
        return self.metric.score(totals[..., : self._end])

    def gain(self, totals: NDArray) -> NDArray:
        """The gain of a text, whatever its length."""
        return self._gain("score", totals)

    def sentence_gains(self, statistics: NDArray) -> NDArray:
        """The gain of single translations."""
        return self._gain("sentence_scores", statistics)

    def ratio(self, totals: NDArray) -> NDArray:
        """The length of the translations, divided by that of their references."""
        return totals[..., -2] / np.maximum(totals[..., -1], 1e-9)

    def excess(self, totals: NDArray) -> NDArray:
        """How far the length ratio lies outside the tolerance. Inside, it is negative."""
        if self.length_ratio is None:
            return np.full(totals.shape[:-1], -np.inf)
        return np.abs(self.ratio(totals) / self.length_ratio - 1) - LENGTH_TOLERANCE

    def smooth(self, totals: NDArray) -> NDArray:
        """The objective with its corners rounded, since those stall a method that follows the gradient."""
        gain = self._gain("smooth_score", totals)
        excess = _CORNER * np.logaddexp(0, self.excess(totals) / _CORNER)
        return gain - _LENGTH_PENALTY * np.abs(gain) * excess

    def gradient(self, totals: NDArray) -> NDArray:
        """`(statistic,)`: the gradient of `smooth` at `totals`. Central differences suit any metric."""
        steps = _NUDGE * np.maximum(np.abs(totals), 1)
        return (self.smooth(totals + np.diag(steps)) - self.smooth(totals - np.diag(steps))) / (2 * steps)

    def describe(self, totals: NDArray) -> str:
        """The score and the length ratio of one text, for the log."""
        return f"{self.metric.title} {self.score(totals):.2f}, length ratio {self.ratio(totals):.3f}"

    def _gain(self, method: str, totals: NDArray) -> NDArray:
        """The weighted sum of what a `method` of the metrics gives, as a gain."""
        gain = self.metric.sign() * getattr(self.metric, method)(totals[..., : self._end])
        if self.second:
            own = getattr(self.second, method)(totals[..., self._end : -2])
            gain = gain + self.second_weight * self.second.sign() * own
        return gain / 100

    @cached_property
    def _end(self) -> int:
        """Where the first metric's statistics end, counted from the right."""
        return -2 - (self.second.statistics(np.zeros(1, int), ["a"]).shape[1] if self.second else 0)
