"""Paired bootstrap resampling (Koehn 2004), averaged over tuning runs (Clark et al. 2011)."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import bleu

_SAMPLES = 2000
_SAMPLES_AT_ONCE = 100


def paired_bootstrap(system: NDArray, baseline: NDArray, seed: int = 0) -> dict[str, float]:
    """The gain in mean BLEU, the ends of its 95% interval, and `p`: the share of samples without a gain.

    Both arguments are BLEU statistics of the same sentences, as `(run, sentence, STATISTICS)`.
    """
    random, sentences = np.random.default_rng(seed), system.shape[1]

    def gain(counts: NDArray) -> NDArray:
        return 100 * (bleu(counts @ system).mean(0) - bleu(counts @ baseline).mean(0))

    draws = (
        random.multinomial(sentences, np.full(sentences, 1 / sentences), _SAMPLES_AT_ONCE).astype(float)
        for _ in range(_SAMPLES // _SAMPLES_AT_ONCE)
    )
    gains = np.concatenate([gain(counts) for counts in draws])
    low, high = np.percentile(gains, [2.5, 97.5])
    return {
        "gain": float(gain(np.ones((1, sentences)))[0]),
        "low": float(low),
        "high": float(high),
        "p": float((1 + (gains <= 0).sum()) / (1 + len(gains))),
    }
