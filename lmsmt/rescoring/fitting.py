"""Fitting the weights of a second pass to n-best lists with references, and evaluating such lists."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lmsmt.contract.weights import Weights, flatten, with_vector
from lmsmt.rescoring.risk import Risk
from lmsmt.search.forest.translation import Translation
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.pool import Pool
from lmsmt.tuning.rounds import tune_on_lists
from lmsmt.tuning.tuner import Tuner
from lmsmt.tuning.tuners.oracle import oracle_entries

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


@dataclass(frozen=True)
class Judge:
    """Evaluates n-best lists by a metric of their finished text, and tunes weights on them.

    Methods take a list of at least one entry for each sentence.
    """

    objective: Objective
    text: Callable[[int, Translation], str]  # Of an entry, given the number of its sentence.
    sentences: Sequence[int] | None = None  # The numbers of those that the lists are of. Unset, all.

    def only(self, sentences: Sequence[int]) -> "Judge":
        """A copy for lists that belong to only these `sentences` of the objective."""
        return replace(self, sentences=sentences)

    def first_totals(self, lists: Lists) -> NDArray:
        """`(statistic,)`: the metric's statistics, summed over the first entries of the lists."""
        return self.first_statistics(lists).sum(0)

    def first_quality(self, lists: Lists) -> float:
        """The objective of the first entries, by which choices are made."""
        return float(self.objective(self.first_totals(lists)))

    def first_statistics(self, lists: Lists) -> NDArray:
        """`(sentence, statistic)`: the metric's statistics of the first entry of each list."""
        return self._statistics([(row, found[0]) for row, found in enumerate(lists)])

    def stages(self, lists: Lists, ranked: Lists) -> NDArray:
        """`(3, sentence, statistic)`: the metric's statistics of three choices of entries.

        They are the first entries before ranking, the first after it, and the oracle's.
        """
        return np.stack(
            [self.first_statistics(lists), self.first_statistics(ranked), self.oracle_statistics(lists)]
        )

    def oracle_statistics(self, lists: Lists) -> NDArray:
        """`(sentence, statistic)`: the statistics of the oracle entries, which a greedy search finds."""
        pool = self.pool(lists, {})
        return pool.statistics[oracle_entries(pool)]

    def sentence_gains(self, row: int, found: Sequence[Translation]) -> NDArray:
        """`(entry,)`: the gain of each entry of one sentence's list."""
        return self.objective.sentence_gains(self._statistics([(row, each) for each in found]))

    def tune(
        self, lists: Lists, weights: Weights, names: Sequence[str], tuner: Tuner, rounds: int, seed: int
    ) -> dict[str, list[float]]:
        """`weights`, with those of the features `names` tuned."""
        pool = self.pool(lists, {name: len(weights[name]) for name in names})
        start = np.array(flatten(weights, names), dtype=np.float64)
        return with_vector(weights, names, tune_on_lists(pool, start, tuner, rounds, seed))

    def best_sharpness(self, lists: Lists, risk: Risk) -> float:
        """The sharpness under which minimum Bayes risk gives the best score."""
        chosen = np.array([risk.expected(*each, _SHARPNESSES).argmax(1) for each in enumerate(lists)]).T
        scores = [
            self.first_quality([[found[row]] for found, row in zip(lists, rows, strict=True)])
            for rows in chosen
        ]
        return _SHARPNESSES[int(np.argmax(scores))]

    def pool(self, lists: Lists, widths: dict[str, int]) -> Pool:
        """All entries as a tuner's pool of the features in `widths`, with zeros where an entry lacks one."""
        entries = [(row, each) for row, found in enumerate(lists) for each in found]
        zeros = {name: [0.0] * width for name, width in widths.items()}
        values = [flatten(zeros | each.features, list(widths)) for _, each in entries]
        rows = np.array([row for row, _ in entries])
        return Pool.build(rows, np.array(values), self._statistics(entries), self.objective)

    def _statistics(self, entries: Sequence[tuple[int, Translation]]) -> NDArray:
        numbers = [row if self.sentences is None else self.sentences[row] for row, _ in entries]
        texts = [self.text(number, each) for number, (_, each) in zip(numbers, entries, strict=True)]
        return self.objective.statistics(np.array(numbers), texts)
