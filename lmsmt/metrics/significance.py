"""Whether a gain could be chance: in the choice of sentences (Koehn 2004) or of seeds (Clark et al. 2011)."""

import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

LEVEL = 0.05
"""A gain is called significant if its p is below this."""

GAIN = "gain {gain:+.2f} ({low:+.2f} to {high:+.2f}), p = {p:.3f}"
"""How a line of a report words the result of `compare_runs`."""

_SAMPLES = 2000
_SAMPLES_AT_ONCE = 100
_POWER = 0.8


def compare_runs(
    system: NDArray, baseline: NDArray, signed_score: Callable[[NDArray], NDArray], seed: int = 0
) -> dict[str, float]:
    """The `gain` in the mean score, the ends `low` and `high` of its 95% interval, and the one-sided `p`.

    `detectable` is the smallest true gain that four of five such experiments would call significant.
    Both systems are a metric's statistics of the same sentences, as `(run, sentence, statistic)`.
    """
    from scipy.special import stdtr, stdtrit  # Slow to import.

    def gain_on(counts: NDArray) -> NDArray:
        return signed_score(counts @ system).mean(0) - signed_score(counts @ baseline).mean(0)

    # The paired bootstrap tells how the gain varies with the choice of sentences.
    gains = np.concatenate([gain_on(counts) for counts in _draws(system.shape[1], seed)])  # (sample,)
    gain = float(gain_on(np.ones((1, system.shape[1])))[0])
    of_runs = _variances_of_means([signed_score(each.sum(1)) for each in (system, baseline)])
    variance = float(gains.var()) + sum(part for part, _ in of_runs)
    if not of_runs or variance < 1e-20:
        low, high = map(float, np.percentile(gains, [2.5, 97.5]))
        p, freedom = float((1 + (gains <= 1e-10).sum()) / (1 + len(gains))), math.inf
    else:
        # A few runs tell their variance only roughly. Student's t allows for that, with Welch and
        # Satterthwaite's degrees of freedom.
        roughness = sum(part**2 / freedom for part, freedom in of_runs)
        freedom = variance**2 / roughness if roughness else math.inf
        margin = float(stdtrit(freedom, 0.975)) * variance**0.5
        low, high, p = gain - margin, gain + margin, float(stdtr(freedom, -gain / variance**0.5))
    detectable = float(stdtrit(freedom, 1 - LEVEL) + stdtrit(freedom, _POWER)) * variance**0.5
    return {"gain": gain, "low": low, "high": high, "p": p, "detectable": detectable}


def _variances_of_means(scores: Sequence[NDArray]) -> list[tuple[float, int]]:
    """What the seeds add to the variance of a gain, in parts, each with its degrees of freedom.

    `scores` are the `(run,)` of two systems. One with a single run is taken to vary as the other does.
    """
    several = [each for each in scores if len(each) > 1]
    singles = len(scores) - len(several)
    return [(float(each.var(ddof=1)) * (1 / len(each) + singles), len(each) - 1) for each in several]


def holm(p_values: Sequence[float]) -> list[float]:
    """Each p, corrected for being one of several (Holm 1979)."""
    corrected, largest = list(p_values), 0.0
    for rank, index in enumerate(np.argsort(p_values, kind="stable")):
        corrected[index] = largest = min(1.0, max(largest, (len(p_values) - rank) * p_values[index]))
    return corrected


def bootstrap_margin(statistics: NDArray, score: Callable[[NDArray], NDArray], seed: int = 0) -> float:
    """Half the width of the 95% interval of a `score` of summed `statistics: (sentence, statistic)`."""
    scores = np.concatenate([score(counts @ statistics) for counts in _draws(len(statistics), seed)])
    low, high = np.percentile(scores, [2.5, 97.5])
    return float(high - low) / 2


def _draws(sentences: int, seed: int) -> Iterator[NDArray]:
    """Batches of `(sample, sentence)`: how often each resampled test set holds each sentence."""
    random = np.random.default_rng(seed)
    for _ in range(_SAMPLES // _SAMPLES_AT_ONCE):
        yield random.multinomial(sentences, np.full(sentences, 1 / sentences), _SAMPLES_AT_ONCE).astype(float)
