"""A system's doubts about its own best translations."""

from collections.abc import Sequence
from dataclasses import replace

from lmsmt.corpus.bitext import Tokens
from lmsmt.detection.detector import Detector
from lmsmt.detection.hypotheses import LIST_SIZE, Hypothesis
from lmsmt.rescoring.scoring import Lists

_POSTERIOR_THRESHOLD = 0.25  # Rivals share most of the errors, so a little dissent says much.


def needs_lists(detector: Detector | None) -> bool:
    """Whether `with_error_probabilities` reads the rivals."""
    return detector is None or detector.config.uses("posterior")


def with_error_probabilities(
    sources: Sequence[Tokens], lists: Lists, rivals: Lists, detector: Detector | None
) -> Lists:
    """`lists`, with doubts in each first entry. Without a detector, a doubt is 1 minus the posterior."""
    hypotheses = [
        Hypothesis(found[0].words, source, found[0].links, others[:LIST_SIZE])
        for source, found, others in zip(sources, lists, rivals, strict=True)
    ]
    if detector:
        doubts, threshold = detector(hypotheses), detector.threshold
    else:
        doubts = [[1 - share for share in each.posteriors()] for each in hypotheses]
        threshold = _POSTERIOR_THRESHOLD
    return [
        [replace(best, doubts=own, suspected=[doubt > threshold for doubt in own]), *others]
        for (best, *others), own in zip(lists, doubts, strict=True)
    ]
