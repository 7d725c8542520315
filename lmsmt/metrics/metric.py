"""What every metric is: additive statistics of finished text, and a score of their sums."""

from collections.abc import Callable, Sequence
from typing import ClassVar

import numpy as np
import torch
from numpy.typing import NDArray

from lmsmt import __version__
from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.parallel.workers import map_slices
from lmsmt.metrics.reference_set import ReferenceSet
from lmsmt.metrics.score import Score
from lmsmt.metrics.significance import bootstrap_margin

_TRANSLATIONS_PER_JOB = 500


class Metric:
    """A measure of translation quality on one `ReferenceSet`.

    A subclass defines `count`, for one translation, and `score`, for sums of those counts. The tuners'
    steps suit scores on a scale of 100.
    """

    name: ClassVar[str] = ""
    """The name that the metric is registered under."""
    title: ClassVar[str] = ""
    """What tables call the metric. Unset, it is the name."""
    lower_is_better: ClassVar[bool] = False
    """Whether the score is an error rate."""
    needs_source: ClassVar[bool] = False
    """Whether the metric reads `self.text.sources`. It is then refused where there are none."""
    needs_references: ClassVar[bool] = True
    """Whether it reads references. One that does not is its own expected utility, at a linear cost."""

    @classmethod
    def with_argument(cls, argument: str) -> type["Metric"]:
        """The subclass that the name `NAME:ARGUMENT` stands for."""
        raise LmsmtError(f"The metric {cls.name} takes no argument. Drop ':{argument}'.")

    @classmethod
    def fetch_model(cls, is_stored: bool = False) -> None:
        """Fetch what the metric needs, so that any refusal comes before long work.

        With `is_stored`, the name comes from someone's results, and not from the user.
        """

    @classmethod
    def require_source(cls, sources: Sequence[str] | None) -> None:
        """Refuse a metric that reads the source if there are no `sources`."""
        require(
            sources is not None or not cls.needs_source,
            f"The metric {cls.title} reads the source, and none is given. Add source= or drop the metric.",
        )

    def __init__(self, text: ReferenceSet) -> None:
        self.require_source(text.sources)
        self.text = text
        """The references and any sources."""

    def count(self, sentence: int, translation: str) -> Sequence[float]:
        """The statistics of a translation of the sentence with that number. All have equally many."""
        raise NotImplementedError

    def score(self, totals: NDArray) -> NDArray:
        """`(...)`: the score of a text whose statistics add up to `totals: (..., statistic)`.

        The totals may be fractions, since tuning takes expectations.
        """
        raise NotImplementedError

    @classmethod
    def sign(cls) -> int:
        """What to multiply a score by so that higher is better."""
        return -1 if cls.lower_is_better else 1

    def signed_score(self, totals: NDArray) -> NDArray:
        """`score`, with the sign that makes higher better."""
        return self.sign() * self.score(totals)

    def statistics(self, sentences: NDArray, translations: Sequence[str]) -> NDArray:
        """`(translation, statistic)`: `count` for many, with `sentences: (translation,)` as their numbers."""

        def work(rows: slice) -> list[Sequence[float]]:
            return list(map(self.count, sentences[rows].tolist(), translations[rows]))

        rows = map_slices(work, len(translations), _TRANSLATIONS_PER_JOB, torch.get_num_threads(), self.title)
        require(
            len(set(map(np.shape, rows))) == 1 and np.ndim(rows[0]) == 1 and bool(np.isfinite(rows).all()),
            f"The metric {self.title} must give each translation equally many numbers, all finite.",
        )
        return np.array(rows, dtype=np.float64)

    def pairwise_statistics(self, translations: Sequence[str]) -> Callable[[slice], NDArray]:
        """Gives `(translation, sentence, statistic)`: some of `translations` against every sentence.

        Minimum Bayes risk makes a sentence of each pseudo-reference. Override this only to be faster.
        """
        size = len(self.text)

        def of_rows(rows: slice) -> NDArray:
            own = translations[rows]
            found = self.statistics(
                np.tile(np.arange(size), len(own)), [each for each in own for _ in range(size)]
            )
            return found.reshape(len(own), size, -1)

        return of_rows

    def aggregated_statistics(self, translations: Sequence[str], shares: NDArray) -> NDArray:
        """`(draw, translation, statistic)`: those against the mean of all sentences' references.

        `shares: (draw, sentence)` weighs that mean. A metric without such a mean leaves this out.
        """
        raise NotImplementedError

    def sentence_scores(self, statistics: NDArray) -> NDArray:
        """`(...)`: the score of single translations, from their `statistics: (..., statistic)`."""
        return self.score(statistics)

    def smooth_score(self, totals: NDArray) -> NDArray:
        """`score`, with any corners rounded, for the tuners that follow its gradient."""
        return self.score(totals)

    def lengths(self, sentences: NDArray, translations: Sequence[str], statistics: NDArray) -> NDArray:
        """`(translation, 2)`: the number of tokens of each translation and of its nearest reference.

        A metric that has counted them may take them from its `statistics`.
        """
        return self.text.lengths(sentences, np.array([len(self.text.split(line)) for line in translations]))

    def of_text(self, translations: Sequence[str]) -> NDArray:
        """`(sentence, statistic)`: the statistics of a text with one translation of each sentence."""
        return self.statistics(np.arange(len(self.text)), translations)

    def measure(self, translations: Sequence[str], with_margin: bool) -> Score:
        """The score that is reported for one translation of each sentence."""
        statistics = self.of_text(translations)
        margin = bootstrap_margin(statistics, self.score) if with_margin else 0.0
        counts = set(map(len, self.text.references))
        references = counts.pop() if len(counts) == 1 else "var"
        signature = f"nrefs:{references}|case:mixed|tok:{self.text.tokenize}|lmsmt:{__version__}"
        return Score(float(self.score(statistics.sum(0))), signature, margin)


class SentenceMetric(Metric):
    """A metric that gives each translation one number, and a text their mean. A subclass defines `rate`."""

    def rate(self, translation: str, references: Sequence[str], source: str | None) -> float:
        """The score of one translation. There is always a `source` if the class sets `needs_source`."""
        raise NotImplementedError

    def count(self, sentence: int, translation: str) -> Sequence[float]:
        source = None if self.text.sources is None else self.text.sources[sentence]
        return self.rate(translation, self.text.references[sentence], source), 1.0

    def score(self, totals: NDArray) -> NDArray:
        return totals[..., 0] / np.maximum(totals[..., 1], 1e-9)
