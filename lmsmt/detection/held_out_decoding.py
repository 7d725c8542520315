"""Lessons from a system's own mistakes (section 8.3)."""

from lmsmt.detection.fitting import Lessons
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import LABELLERS, gaps_by_edit_distance
from lmsmt.features.learning import TrainingData


def held_out_lessons(data: TrainingData, sentences: int, size: int, labeller: str) -> Lessons:
    """Translations of up to `sentences` training pairs, with lists of `size`, by a copy that forgot them."""
    assert data.rehearse
    rehearsal = data.rehearse(sentences)
    hypotheses = [
        Hypothesis(each.translations[0].words, each.source, each.translations[0].links, each.translations)
        for each in rehearsal.lists(size)
    ]
    labels, gaps = (
        [label(each.words, [target]) for each, target in zip(hypotheses, rehearsal.targets, strict=True)]
        for label in (LABELLERS[labeller], gaps_by_edit_distance)
    )
    return Lessons(
        hypotheses, labels, data.corpus, rehearsal.decoder.vocabularies, data.target_tokenizer, gaps
    )
