"""A metric as the utility of minimum Bayes risk (Kumar and Byrne 2004)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lmsmt.base.errors import require
from lmsmt.metrics.metric import Metric
from lmsmt.metrics.reference_set import ReferenceSet

_PAIRS_AT_ONCE = 2**17


@dataclass(frozen=True)
class Utility:
    """Scores the translations of one sentence against pseudo-references. Higher is better."""

    metric_type: type[Metric]
    tokenize: str
    aggregates: bool = False  # Score against the mean of the references, which takes linear time.

    def __post_init__(self) -> None:
        kind = self.metric_type
        require(
            not self.aggregates
            or not kind.needs_references
            or kind.aggregated_statistics is not Metric.aggregated_statistics,
            f"{kind.title} cannot aggregate references. Drop aggregate=true, and for a linear cost give a "
            "few pseudo_references=.",
        )

    def expected(
        self,
        translations: Sequence[str],
        references: Sequence[str],
        shares: NDArray,
        source: str | None = None,
    ) -> NDArray:
        """`(draw, translation)`: the expected score, if `shares: (draw, reference)` draw the reference.

        A metric without references gives its own score.
        """
        if not self.metric_type.needs_references:
            references, shares = [""], np.ones((len(shares), 1))
        # Each distinct text counts once, and a repeated reference gets the sum of its shares.
        (translations, own), (references, others) = _distinct(translations), _distinct(references)
        shares = np.stack([np.bincount(others, each) for each in shares])
        sources = None if source is None else [source] * len(references)
        metric = self.metric_type(ReferenceSet([[each] for each in references], self.tokenize, sources))

        if self.aggregates and metric.needs_references:
            scores = metric.sentence_scores(metric.aggregated_statistics(translations, shares))
        else:
            of_rows, step = metric.pairwise_statistics(translations), 1 + _PAIRS_AT_ONCE // len(references)
            parts = (slice(start, start + step) for start in range(0, len(translations), step))
            scores = np.hstack([shares @ metric.sentence_scores(of_rows(rows)).T for rows in parts])
        return metric.sign() * scores[:, own]


def _distinct(texts: Sequence[str]) -> tuple[list[str], NDArray]:
    """The distinct `texts`, and the `(text,)` place of each among those."""
    places = {text: place for place, text in enumerate(dict.fromkeys(texts))}
    return list(places), np.array([places[text] for text in texts])
