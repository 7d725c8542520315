"""Minimum error rate training (Och 2003), with random restarts and random directions."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require_at_least
from lmsmt.tuning.pool import Pool, first_maxima
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner

_MIN_GAIN = 1e-5
_MIN_SLOPE = 1e-6  # Lines closer to parallel than this differ only by rounding.


@register("mert")
@dataclass(frozen=True)
class Mert(Tuner):
    """Climbs the metric by exact searches along one line after another."""

    restarts: int = 2
    """Further starting points in each round, drawn near the current weights."""
    random_directions: int = 5
    """Lines tried in each sweep beside the axes."""

    def __post_init__(self) -> None:
        require_at_least(0, restarts=self.restarts, random_directions=self.random_directions)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The best end point of all climbs."""
        noise = random.normal(size=(self.restarts, len(weights))) * np.abs(weights).mean()
        return max(
            (self._climb(pool, start, random) for start in [weights, *(weights + noise)]), key=pool.quality
        )

    def _climb(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        score, before = pool.quality(weights), -np.inf
        while score > before + _MIN_GAIN:
            before = score
            lines = np.vstack(
                [np.eye(len(weights)), random.normal(size=(self.random_directions, len(weights)))]
            )
            for direction in random.permutation(lines):
                step, reached = line_search(pool, weights, direction)
                if reached > score + _MIN_GAIN:
                    weights, score = weights + step * direction, reached
        return weights


def line_search(pool: Pool, weights: NDArray, direction: NDArray) -> tuple[float, float]:
    """The step along `direction` that gives the best objective, and that objective."""
    leftmost, steps, changes = _upper_envelopes(pool, pool.scores(weights), pool.scores(direction))
    # Applying the changes from left to right gives the objective of each interval between two of them.
    order = np.argsort(steps, kind="stable")
    start = pool.statistics[leftmost].sum(0, keepdims=True) + pool.search_error
    scores = pool.objective(np.vstack([start, changes[order]]).cumsum(0))
    if not len(steps):
        return 0.0, float(scores[0])
    bounds = np.concatenate([[steps.min() - 0.2], steps[order], [steps.max() + 0.2]])
    scores[np.diff(bounds) < 1e-7] = -np.inf  # Nobody can stand between two changes at one point.
    best = scores.argmax()
    return float(bounds[best : best + 2].mean()), float(scores[best])


def _upper_envelopes(pool: Pool, heights: NDArray, slopes: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Walk from left to right along the top line of every sentence at once.

    Returns each sentence's top entry at minus infinity, the steps at which a top entry changes, and
    what each change does to the statistics.
    """
    sizes = np.diff(pool.offsets)
    # Each entry is a line over the step. At minus infinity, the highest of the flattest lines is on top.
    flattest = np.repeat(np.minimum.reduceat(slopes, pool.offsets[:-1]), sizes)
    leftmost = pool.best(np.where(slopes <= flattest + _MIN_SLOPE, heights, -np.inf))
    top, entries, sentence = leftmost.copy(), np.arange(len(slopes)), np.repeat(np.arange(len(pool)), sizes)
    steps, changes = [np.zeros(0)], [pool.statistics[:0]]
    while True:
        # Only a steeper line can overtake the top one, so the others are dropped for good.
        steeper = slopes[entries] > slopes[top][sentence] + _MIN_SLOPE
        entries, sentence = entries[steeper], sentence[steeper]
        if not len(entries):
            return leftmost, np.concatenate(steps), np.vstack(changes)
        # In each sentence, the line that crosses the top one first takes its place.
        crossings = (heights[top][sentence] - heights[entries]) / (slopes[entries] - slopes[top][sentence])
        first = first_maxima(-crossings, np.flatnonzero(np.diff(sentence, prepend=-1, append=-1)))
        steps.append(crossings[first])
        changes.append(pool.statistics[entries[first]] - pool.statistics[top[sentence[first]]])
        top[sentence[first]] = entries[first]
