"""The translations of some lists that together have the best score."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.tuning.pool import Pool


def oracle_entries(pool: Pool) -> NDArray:
    """`(sentence,)`: a choice that no change in one sentence improves. It starts from each list's best."""
    chosen = pool.best(pool.objective.sentence_gains(pool.statistics))
    total, changed = pool.statistics[chosen].sum(0), True
    while changed:
        changed = False
        for sentence in range(len(pool)):
            entries = pool.entries(sentence)
            totals = total - pool.statistics[chosen[sentence]] + pool.statistics[entries]
            scores = pool.objective.gain(totals)
            best = int(np.argmax(scores))
            if scores[best] > scores[chosen[sentence] - entries[0]] + 1e-12:
                chosen[sentence], total, changed = entries[best], totals[best], True
    return chosen
