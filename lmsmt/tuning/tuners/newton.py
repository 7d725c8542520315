"""Minimum risk training by damped Newton steps, at a fixed entropy and a fixed length.

A softmax over each n-best list expects some statistics, and the objective of those is a smooth function of
the weights. It could always be raised by making the softmax sharper, and would then be as rough as the metric
itself. So the entropy of the softmax is held fixed. Under that constraint, the Hessian is close to a multiple
of the covariance of the features within the lists, and Newton's step is a regression of the gains on the
features. It does not depend on the scale of any feature, or on how they are correlated.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require, require_at_least
from lmsmt.tuning.pool import Pool, jittered, unit_sum
from lmsmt.tuning.registry import register
from lmsmt.tuning.tuner import Tuner

_ENTROPY = 20.0  # Divided by the sharpness, it is a list's mean entropy in nats.
_LONGEST_STEP = 0.3  # The standard deviation that one step may add to the logits of a list.
_FULL_ROUNDS = range(1, 4)
_ON_FIXED_LISTS = 4  # Times as many steps are safe where no decoder will give other lists.
_SCALINGS = 12
_NEGLIGIBLE = 1e-4  # Entries with less probability are left out of the covariances.
_LENGTH_STEPS = np.linspace(-1, 1, 401) * _LONGEST_STEP


@register("newton")
@dataclass(frozen=True)
class DampedNewton(Tuner):
    """Climbs the expected score by Newton's method, with the length held. The last round is kept."""

    converges = True
    controls_steps = True
    list_size = 50

    steps: int = 4
    """Newton steps in each round, and four times as many in a second pass. The later half is averaged."""
    sharpness: float = 10.0
    """How much the softmax favours the best entries. At 10 it spreads over seven, at 20 over three."""
    caution: float = 0.5
    """The damping: each step is divided by 1 plus this."""
    restarts: int = 0
    """Further starting points in each round, drawn near the current weights. All results are averaged."""

    def __post_init__(self) -> None:
        require(self.sharpness > 0, "sharpness must be above 0.")
        require_at_least(1, steps=self.steps)
        require_at_least(0, caution=self.caution, restarts=self.restarts)

    def optimize(self, pool: Pool, weights: NDArray, random: np.random.Generator) -> NDArray:
        """The mean of the later steps of all climbs, or in some rounds of decoding half the way there.

        A decoder answers to new weights two or three times as strongly as the lists of one round predict,
        so the first round goes half the way. The last rounds do so too, which averages their weights.
        """
        if pool.decode is None and not pool.passes:
            # A new column can outweigh all others, and the softmax then shows no way back.
            fitted = unit_sum(pool.regression(pool.objective.sentence_gains(pool.statistics)))
            weights = max([weights, fitted], key=pool.quality)
        starts = [weights, *(jittered(weights, random) for _ in range(self.restarts))]
        goal = np.mean([self._climb(pool, start) for start in starts], axis=0)
        return goal if pool.decode is None or pool.passes in _FULL_ROUNDS else (unit_sum(weights) + goal) / 2

    def _climb(self, pool: Pool, weights: NDArray) -> NDArray:
        # Short lists cannot reach any entropy, so they get at most half of what they could.
        entropy = min(_ENTROPY / self.sharpness, np.log(np.diff(pool.offsets)).mean() / 2)
        path = []
        for _ in range(self.steps * (1 if pool.decode else _ON_FIXED_LISTS)):
            weights, shares = at_entropy(pool, weights, entropy)
            weights = weights + self._step(pool, weights, shares)
            path.append(unit_sum(weights))
        return np.mean(path[len(path) // 2 :], axis=0)

    def _step(self, pool: Pool, weights: NDArray, shares: NDArray) -> NDArray:
        """`(weight,)`: the change to `weights`, under which the entries have the probabilities `shares`."""
        # How the expected statistics answer to the weights, in coordinates that decorrelate the features.
        to_weights, position, response = _whitened(pool, weights, shares)
        if not len(position):
            return np.zeros_like(weights)
        totals = pool.totals(weights)  # (statistic,)
        gradient = response @ pool.objective.gradient(totals)  # (direction,)

        # One direction changes the length ratio. It is set apart, since the objective has corners along it.
        lengthening = response[:, -2] - pool.objective.ratio(totals) * response[:, -1]  # (direction,)
        lengthening /= np.linalg.norm(lengthening) or 1.0
        across, slope = (each - (each @ lengthening) * lengthening for each in (position, gradient))

        # The gain for each unit of logit is the price of entropy, and also the curvature in all directions.
        price = max(float(slope @ across) / max(float(across @ across), 1e-12), 0.0)
        slope -= price * across
        curvature = max(price * (1 + self.caution), float(np.linalg.norm(slope)) / _LONGEST_STEP, 1e-12)
        step = slope / curvature

        # Along the length, the best step is read off the objective itself, with its penalty.
        steps = step + _LENGTH_STEPS[:, None] * lengthening  # (candidate, direction)
        costs = price * (position @ lengthening) * _LENGTH_STEPS + curvature / 2 * _LENGTH_STEPS**2
        gains = pool.objective.smooth(totals + steps @ response) - costs  # (candidate,)
        return to_weights @ steps[np.argmax(gains)]


def at_entropy(pool: Pool, weights: NDArray, entropy: float) -> tuple[NDArray, NDArray]:
    """The multiple of `weights` that gives the lists this mean entropy, and the `(entry,)` shares."""
    scores, starts, sizes = pool.scores(weights), pool.offsets[:-1], np.diff(pool.offsets)
    scores -= np.repeat(np.maximum.reduceat(scores, starts), sizes)
    scale = 1.0
    for remaining in reversed(range(_SCALINGS)):
        odds = np.exp(scale * scores)
        sums = np.add.reduceat(odds, starts)  # (sentence,)
        means, squares = (np.add.reduceat(odds * each, starts) / sums for each in (scores, scores**2))
        surplus = (np.log(sums) - scale * means).mean() - entropy
        # How fast the entropy falls with the log of the scale.
        variance = scale**2 * (squares - means**2).mean()
        if abs(surplus) < 0.01 or variance < 1e-12 or not remaining:
            break
        scale *= np.exp(np.clip(surplus / variance, -1, 1))
    return scale * weights, odds / np.repeat(sums, sizes)


def _whitened(pool: Pool, weights: NDArray, shares: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Coordinates in which the features have unit covariance within the lists, under `shares: (entry,)`.

    Returns the `(weight, direction)` matrix that takes a step in them to the weights, the `(direction,)`
    place of `weights`, and the `(direction, statistic)` derivative of the expected statistics. A direction in
    which no list varies is left out, so that its weights stay as they are.
    """
    is_likely = shares >= np.minimum(_NEGLIGIBLE, np.repeat(shares[pool.best(shares)], np.diff(pool.offsets)))
    pool, shares = pool.among(is_likely), shares[is_likely]
    values = pool.centered(pool.values, shares)  # (entry, weight)
    weighted = values.T * shares  # (weight, entry)
    covariance = weighted @ values / len(pool)
    scaling = pool.standardizing(np.sqrt(covariance.diagonal()))  # (weight,)
    variances, axes = np.linalg.eigh(covariance * np.outer(scaling, scaling))
    varies = variances > 1e-6
    to_weights = scaling[:, None] * axes[:, varies] / np.sqrt(variances[varies])
    return to_weights, to_weights.T @ covariance @ weights, to_weights.T @ weighted @ pool.statistics
