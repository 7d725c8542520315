"""The translations of some lists that together have the best BLEU."""

import numpy as np
from numpy.typing import NDArray

from lmsmt.metrics.bleu import bleu, sentence_bleu
from lmsmt.tuning.pool import Pool


def oracle_entries(pool: Pool) -> NDArray:
    """`(sentence,)`: a choice that no change in one sentence improves. It starts from sentence BLEU."""
    chosen = pool.best(sentence_bleu(pool.statistics))
    total, changed = pool.statistics[chosen].sum(0), True
    while changed:
        changed = False
        for sentence in range(len(pool)):
            entries = pool.entries(sentence)
            totals = total - pool.statistics[chosen[sentence]] + pool.statistics[entries]
            scores = bleu(totals)
            best = int(np.argmax(scores))
            if scores[best] > scores[chosen[sentence] - entries[0]]:
                chosen[sentence], total, changed = entries[best], totals[best], True
    return chosen
