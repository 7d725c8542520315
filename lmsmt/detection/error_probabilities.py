"""The probability that each word of a system's best translation is wrong."""

from collections.abc import Sequence
from dataclasses import replace

from lmsmt.corpus.bitext import Tokens
from lmsmt.detection.detector import Detector
from lmsmt.detection.hypotheses import LIST_SIZE, Hypothesis
from lmsmt.rescoring.scoring import Lists

_POSTERIOR_THRESHOLD = 0.25  # A list's entries share most errors, so a little dissent says much.


def needs_lists(detector: Detector | None) -> bool:
    """Whether `with_error_probabilities` needs n-best lists, to take word posteriors from."""
    return detector is None or detector.config.uses("posterior")


def with_error_probabilities(
    sources: Sequence[Tokens], lists: Lists, nbest: Lists, detector: Detector | None
) -> Lists:
    """`lists`, with the error probability of each word in the `doubts` of each first entry.

    Word posteriors are taken from `nbest`. Without a detector, an error probability is 1 minus the posterior.
    """
    hypotheses = [
        Hypothesis(found[0].words, source, found[0].links, others[:LIST_SIZE])
        for source, found, others in zip(sources, lists, nbest, strict=True)
    ]
    if detector:
        probabilities, threshold = detector(hypotheses), detector.threshold
    else:
        probabilities = [[1 - share for share in each.posteriors()] for each in hypotheses]
        threshold = _POSTERIOR_THRESHOLD
    return [
        [replace(best, doubts=own, suspected=[each > threshold for each in own]), *others]
        for (best, *others), own in zip(lists, probabilities, strict=True)
    ]
