"""Training data for a detector from a system's own errors, by held-out decoding (section 8.3)."""

from collections import Counter
from functools import reduce
from operator import and_

from lmsmt.base.errors import require
from lmsmt.detection.evidence import UNLABELLED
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


def contrasting_lessons(
    data: TrainingData, sentences: int, size: int, entries: int, labeller: str
) -> Lessons:
    """Translations of up to `sentences` training pairs, with their forests' marginals.

    Each list of `size` gives some `entries` at even steps. A word that all of those have as often gets no
    label, since judging it could change no choice among them.
    """
    assert data.rehearse
    held_out = data.rehearse(sentences)
    decoder, hypotheses, labels, numbers = held_out.decoder, [], [], []
    whole = [each if len(each) <= decoder.config.max_length else () for each in held_out.sources]
    rows = zip(held_out.lists(size), decoder.word_marginals(whole), held_out.targets, strict=True)
    for number, (judged, marginals, target) in enumerate(rows):
        chosen = judged.translations[:: -(-len(judged.translations) // entries)]
        shared = reduce(and_, (Counter(each.words) for each in chosen))
        for each in chosen if marginals and len(chosen) > 1 else ():
            own, wrong = Counter(each.words), LABELLERS[labeller](each.words, [target])
            hypotheses.append(Hypothesis(each.words, judged.source, each.links, marginals=marginals))
            pairs = zip(each.words, wrong, strict=True)
            labels.append([UNLABELLED if own[word] == shared[word] else int(label) for word, label in pairs])
            numbers.append(number)
    require(
        len(set(numbers)) > 1, "The corpus gives too few lists with a choice to learn from. Give it more."
    )
    return Lessons(
        hypotheses, labels, data.corpus, decoder.vocabularies, data.target_tokenizer, lists=numbers
    )
