"""Paired bootstrap resampling (Koehn 2004), averaged over tuning runs (Clark et al. 2011)."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import bleu

_SAMPLES = 2000
_SAMPLES_AT_ONCE = 100
_STANDARD_ERRORS = 1.645 + 0.842  # The normal quantiles of a one-sided 5% level, and of a power of 80%.


def paired_bootstrap(system: NDArray, baseline: NDArray, seed: int = 0) -> dict[str, float]:
    """The gain in mean BLEU, the ends of its 95% interval, and `p`: the share of samples without a gain.

    `detectable` is the smallest true gain that would get a p below 0.05 on four of five such test sets.
    Both arguments are BLEU statistics of the same sentences, as `(run, sentence, STATISTICS)`.
    """
    sentences = system.shape[1]

    def gain(counts: NDArray) -> NDArray:
        return 100 * (bleu(counts @ system).mean(0) - bleu(counts @ baseline).mean(0))

    gains = np.concatenate([gain(counts) for counts in _draws(sentences, seed)])
    low, high = np.percentile(gains, [2.5, 97.5])
    return {
        "gain": float(gain(np.ones((1, sentences)))[0]),
        "low": float(low),
        "high": float(high),
        "p": float((1 + (gains <= 0).sum()) / (1 + len(gains))),
        "detectable": _STANDARD_ERRORS * float(gains.std()),
    }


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
