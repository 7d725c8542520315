"""How well errors are detected (Xiong and Zhang 2015, section 8.4), and the two measures of WMT."""

import numpy as np
from numpy.typing import ArrayLike


def detection_scores(found: ArrayLike, wrong: ArrayLike) -> dict[str, float]:
    """CER, precision, recall, F, F1-mult and MCC of the `(word,)` flags `found`, against the gold `wrong`.

    F1-mult and MCC are shares, as WMT gives them, and the rest is in percent.
    Precision, recall and F are those of the wrong words. A share of nothing is 0.
    """
    cells = np.bincount(2 * np.asarray(found, bool) + np.asarray(wrong, bool), minlength=4)
    passed, missed, alarms, hits = cells.tolist()
    words, mistakes = passed + missed + alarms + hits, missed + alarms
    f_wrong, f_right = _share(2 * hits, 2 * hits + mistakes), _share(2 * passed, 2 * passed + mistakes)
    margins = (hits + alarms) * (hits + missed) * (passed + alarms) * (passed + missed)
    return {
        "cer": 100 * _share(mistakes, words),
        "baseline_cer": 100 * _share(min(hits + missed, passed + alarms), words),
        "precision": 100 * _share(hits, hits + alarms),
        "recall": 100 * _share(hits, hits + missed),
        "f": 100 * f_wrong,
        "f1_mult": f_wrong * f_right,
        "mcc": _share(hits * passed - alarms * missed, margins**0.5),
    }


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
