"""What tuning maximises: a metric, less a penalty for translations that are too long or too short."""

from collections.abc import Sequence
from dataclasses import dataclass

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
    """A metric, less a penalty for missing the wanted length.

    Its statistics are those of the metric, and then the lengths of the translation and of its reference.
    Methods that take `totals: (..., statistic)` give `(...)`. A gain is the score divided by 100, with
    the sign that makes higher better.
    """

    metric: Metric
    length_ratio: float | None = 1.0  # The wanted one. With None, the metric alone counts.

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        """`(translation, statistic)`, for finished text. `sentences: (translation,)` are their numbers."""
        own = self.metric.statistics(sentences, translations)
        return np.hstack([own, self.metric.lengths(sentences, translations, own)], dtype=np.float64)

    def __call__(self, totals: NDArray) -> NDArray:
        """The gain of a whole text, less the penalty for its length."""
        gain = self.gain(totals)
        return gain - _LENGTH_PENALTY * np.abs(gain) * np.maximum(self.excess(totals), 0)

    def score(self, totals: NDArray) -> NDArray:
        """The metric's score, as it is reported."""
        return self.metric.score(totals[..., :-2])

    def gain(self, totals: NDArray) -> NDArray:
        """The gain of a text, whatever its length."""
        return self.metric.goodness(totals[..., :-2]) / 100

    def sentence_gains(self, statistics: NDArray) -> NDArray:
        """The gain of single translations."""
        return self._sign * self.metric.sentence_scores(statistics[..., :-2]) / 100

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
        gain = self._sign * self.metric.smooth_score(totals[..., :-2]) / 100
        excess = _CORNER * np.logaddexp(0, self.excess(totals) / _CORNER)
        return gain - _LENGTH_PENALTY * np.abs(gain) * excess

    def gradient(self, totals: NDArray) -> NDArray:
        """`(statistic,)`: the gradient of `smooth` at `totals`. Central differences suit any metric."""
        steps = _NUDGE * np.maximum(np.abs(totals), 1)
        return (self.smooth(totals + np.diag(steps)) - self.smooth(totals - np.diag(steps))) / (2 * steps)

    def describe(self, totals: NDArray) -> str:
        """The score and the length ratio of one text, for the log."""
        return f"{self.metric.title} {self.score(totals):.2f}, length ratio {self.ratio(totals):.3f}"

    @property
    def _sign(self) -> int:
        return -1 if self.metric.lower_is_better else 1
