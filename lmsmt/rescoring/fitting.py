"""Fitting the weights of a second pass to lists with references, and judging such lists."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lmsmt.contract.weights import Weights, flatten, with_vector
from lmsmt.corpus.bitext import Tokens
from lmsmt.metrics.bleu import bleu
from lmsmt.rescoring.risk import expected_gains
from lmsmt.search.forest.translation import Translation
from lmsmt.tuning.oracle import oracle_entries
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.rounds import tune_on_lists
from lmsmt.tuning.scorer import BleuScorer, Words
from lmsmt.tuning.tuner import Tuner

_SPARSE_SHARE = 0.1
_SHARPNESSES = (1000.0, 100.0, 50.0, 20.0, 10.0, 5.0, 2.0, 1.0, 0.0)

Lists = Sequence[Sequence[Translation]]


def dense_columns(lists: Lists) -> dict[str, int]:
    """The width of each feature that at least a tenth of the entries have. The others may be countless."""
    entries = [each.features for found in lists for each in found]
    counts = Counter((name, len(values)) for features in entries for name, values in features.items())
    return {name: width for (name, width), count in counts.items() if count >= _SPARSE_SHARE * len(entries)}


def spreads(lists: Lists, name: str) -> list[float]:
    """For each value of a feature, its mean standard deviation within a list, or 1 if it has none."""
    columns = ([each.features[name] for each in found if name in each.features] for found in lists)
    return [float(each) or 1.0 for each in np.mean([np.std(rows, 0) for rows in columns if rows], 0).round(6)]


def corpus_bleu(statistics: NDArray) -> float:
    """From 0 to 100, for `statistics: (sentence, STATISTICS)`."""
    return 100 * float(bleu(statistics.sum(0)))


class Judge:
    """The references of some sentences. Methods take a list of at least one entry for each sentence."""

    def __init__(self, references: Sequence[Sequence[Tokens]], words: Words | None = None) -> None:
        self._scorer = BleuScorer(references, words)

    def first_bleu(self, lists: Lists) -> float:
        """The BLEU, from 0 to 100, of the first entries."""
        return corpus_bleu(self.first_statistics(lists))

    def oracle_bleu(self, lists: Lists) -> float:
        """That of the best entries that a greedy search finds."""
        return corpus_bleu(self.oracle_statistics(lists))

    def first_statistics(self, lists: Lists) -> NDArray:
        """`(sentence, STATISTICS)`"""
        return self._scorer([(row, found[0].words) for row, found in enumerate(lists)])

    def oracle_statistics(self, lists: Lists) -> NDArray:
        """`(sentence, STATISTICS)`"""
        pool = self.pool(lists, {})
        return pool.statistics[oracle_entries(pool)]

    def tune(
        self, lists: Lists, weights: Weights, names: Sequence[str], tuner: Tuner, rounds: int, seed: int
    ) -> dict[str, list[float]]:
        """`weights`, with those of the features `names` tuned."""
        pool = self.pool(lists, {name: len(weights[name]) for name in names})
        start = np.array(flatten(weights, names), dtype=np.float64)
        return with_vector(weights, names, tune_on_lists(pool, start, tuner, rounds, seed))

    def best_sharpness(self, lists: Lists, gain: str) -> float:
        """The sharpness under which minimum Bayes risk gives the best BLEU."""
        chosen = np.array([expected_gains(found, _SHARPNESSES, gain).argmax(1) for found in lists]).T
        scores = [
            self.first_bleu([[found[row]] for found, row in zip(lists, rows, strict=True)]) for rows in chosen
        ]
        return _SHARPNESSES[int(np.argmax(scores))]

    def pool(self, lists: Lists, widths: dict[str, int]) -> Pool:
        """The named features of all entries, with zeros where an entry lacks one."""
        entries = [(row, each) for row, found in enumerate(lists) for each in found]
        zeros = {name: [0.0] * width for name, width in widths.items()}
        values = [flatten(zeros | each.features, list(widths)) for _, each in entries]
        statistics = self._scorer([(row, each.words) for row, each in entries])
        return Pool.build(np.array([row for row, _ in entries]), np.array(values), statistics)
