"""Training data for a detector from a system's own errors, by held-out decoding (section 8.3)."""

from lmsmt.detection.fitting import Lessons
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import LABELLERS, gaps_by_edit_distance
from lmsmt.features.learning import TrainingData


def held_out_lessons(data: TrainingData, sentences: int, size: int, labeller: str) -> Lessons:
    """Labelled translations of up to `sentences` training pairs, each with an n-best list of `size`.

    A copy of the system that was built without those pairs translates them. `labeller` is a key of
    `LABELLERS`.
    """
    assert data.rehearse
    held_out = data.rehearse(sentences)
    hypotheses = [
        Hypothesis(each.translations[0].words, each.source, each.translations[0].links, each.translations)
        for each in held_out.lists(size)
    ]
    labels, gaps = (
        [label(each.words, [target]) for each, target in zip(hypotheses, held_out.targets, strict=True)]
        for label in (LABELLERS[labeller], gaps_by_edit_distance)
    )
    return Lessons(
        hypotheses, labels, data.corpus, held_out.decoder.vocabularies, data.target_tokenizer, gaps
    )
