"""Training a detector on labelled translations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import write_json
from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.detection.background import Background, Scores
from lmsmt.detection.detector import Detector, create_model, probabilities
from lmsmt.detection.evidence import UNLABELLED, Evidence, EvidenceExtractor
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import Labels
from lmsmt.metrics.gold.detection import detection_scores
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.lm.exchange import induce_classes
from lmsmt.training.batches import hold_out
from lmsmt.training.loop import train
from lmsmt.training.measures import Measure

_FOLDS = 8
_CLASSES, _CLASS_PASSES = 50, 3
_THRESHOLDS = sorted((step / 100 for step in range(1, 100)), key=lambda each: abs(each - 0.5))


@dataclass(frozen=True)
class Lessons:
    """A detector's training data: translations with their error labels, and a parallel corpus."""

    hypotheses: Sequence[Hypothesis]
    labels: Sequence[Sequence[int]]  # Of each word: wrong, right or UNLABELLED.
    corpus: AlignedBitext  # For the scores and the word classes.
    vocabularies: Vocabularies
    tokenizer: Tokenizer  # Of the target.
    gaps: Sequence[Labels] | None = None
    source_labels: Sequence[Labels] | None = None  # Unset, a source word is wrong if one of its links is.
    lists: Sequence[int] | None = None  # The number of each one's n-best list, if several share one.


def with_evidence(config: Any, has_source: bool, has_lists: bool) -> Any:
    """`config` with its evidence chosen, or a refusal of what the data cannot give."""
    lacking = {} if has_source else dict.fromkeys(["source", "scores"], "the source")
    lacking |= {} if has_lists else {"posterior": "n-best lists"}
    for kind, what in lacking.items():
        require(not config.uses(kind), f"The evidence '{kind}' needs {what}. Give that, or drop it.")
    usual = tuple(kind for kind in ("words", "pos", "posterior", "source", "scores") if kind not in lacking)
    return replace(config, evidence=config.evidence or usual)


def fit_detector(
    config: Any, data: Lessons, parser: Parser | None, device: torch.device, directory: Path
) -> Detector:
    """Train a detector on labelled translations, and choose its thresholds on held-out ones.

    `config` is from `with_evidence`. `directory` gets the curve, and the scores of held-out sentences.
    """
    kept = [row for row, each in enumerate(data.hypotheses) if each.words]
    require(len(kept) > 1, "A detector cannot learn from fewer than two translations. Give it more.")
    hypotheses, classes = [data.hypotheses[row] for row in kept], {}
    if config.uses("pos") and not parser:
        text = data.vocabularies.target.decode(data.corpus.target)
        classes = induce_classes(text, _CLASSES, _CLASS_PASSES)
    extractor = EvidenceExtractor(config, data.tokenizer, parser if config.uses("pos") else None, classes)
    # Gather the evidence of each translation, and attach the labels of words, gaps and source words.
    background, scores = None, None
    if config.uses("source", "scores"):
        background = Background.estimate(data.corpus, data.vocabularies)
        scores = unbiased_scores(hypotheses, data.corpus, background)
    evidence = replace(
        extractor(hypotheses, scores), wrong=Ragged.from_lists(data.labels[row] for row in kept)
    )

    evidence = replace(evidence, wrong_source=_linked_to_wrong(evidence))
    if data.gaps:
        evidence = replace(evidence, wrong_gaps=Ragged.from_lists(data.gaps[row] for row in kept))
    if data.source_labels:
        evidence = replace(evidence, wrong_source=Ragged.from_lists(data.source_labels[row] for row in kept))

    # Train on all but a held-out share. The entries of a list are much alike, and stay together.
    torch.manual_seed(config.training.seed)
    parts = hold_out(len(evidence), config.training.held_out)
    if data.lists:
        numbers, own = torch.tensor([data.lists[row] for row in kept], device="cpu").unique(
            return_inverse=True
        )
        is_held = torch.isin(own, hold_out(len(numbers), config.training.held_out)[0])
        parts = pick(is_held), pick(~is_held)
    held_out, examples = (evidence[rows] for rows in parts)
    model = create_model(config)
    model.survey(examples)

    def loss(batch: Evidence) -> Tensor:
        return model(batch).losses(batch)

    def measures(batch: Evidence, losses: Tensor) -> dict[str, Measure]:
        labels = batch.wrong.values
        is_right = (model(batch).words.mean(1) > 0) == labels.bool()
        return {"accuracy": Measure.accuracy(is_right[labels != UNLABELLED])}

    train(model.to(device), loss, examples, held_out, config.training, directory, measures)
    # Choose the thresholds from the error probabilities of that share.
    words, *others = probabilities(model, held_out)
    is_labelled = held_out.wrong.values != UNLABELLED
    threshold, results = _choose_threshold(
        config.tune_for, words.values[is_labelled], held_out.wrong.values[is_labelled]
    )
    # Few gaps are wrong, and at a threshold of one half hardly any would be marked.
    thresholds = [
        _choose_threshold("f1_mult", predicted.values, labels.values > 0)[0]
        for predicted, labels in zip(others, (held_out.wrong_gaps, held_out.wrong_source), strict=False)
    ]
    log.info("Held-out CER %(cer).2f, against %(baseline_cer).2f; F1-mult %(f1_mult).3f", results)
    write_json(directory / "held-out.json", results)
    had_links = bool(background) and all(each.links is not None for each in hypotheses)
    return Detector(model, extractor, background, threshold, had_links, *thresholds)


def _linked_to_wrong(evidence: Evidence) -> Ragged:
    """A label for each source word: 1 if it is linked to a wrong word, and else 0."""
    (source, target), words = evidence.linked_words(), evidence.source
    return words.with_values(maximum(source, take(evidence.wrong.values, target), len(words.values), 0))


def unbiased_scores(hypotheses: Sequence[Hypothesis], corpus: AlignedBitext, whole: Background) -> Scores:
    """The background scores of `hypotheses`, by cross-validation. `whole` was estimated on all of `corpus`.

    Each hypothesis is scored by models that never saw its source, or they would know its reference.
    """
    words = whole.vocabularies
    # Number the distinct source sentences: `own` is (hypothesis,), and `pairs` is (corpus pair,).
    sources = torch.cat(
        [hash_rows(words.source.encode(each.source or () for each in hypotheses)), hash_rows(corpus.source)]
    )
    own, pairs = sources.unique(return_inverse=True)[1].split([len(hypotheses), len(corpus)])
    is_shared = torch.isin(pairs, own)
    # The less of the corpus is shared with the hypotheses, the fewer folds are needed.
    folds = math.ceil(_FOLDS * float(is_shared.float().mean()))
    if not folds:
        return whole(hypotheses)
    rows, parts = [], []
    for fold in progress(range(folds), "Scoring", "fold"):
        # Score this fold's hypotheses by models of the corpus without their sources.
        rows.append(pick(own % folds == fold))
        rest = pick(~is_shared | (pairs % folds != fold))
        if len(rows[-1]):
            background = Background.estimate(corpus[rest], words) if len(rest) else whole
            parts.append(background([hypotheses[row] for row in rows[-1].tolist()]))
    return Scores.concatenate(parts)[torch.cat(rows).argsort()]


def _choose_threshold(
    tune_for: str | None, predicted: Tensor, wrong: Tensor
) -> tuple[float, dict[str, float]]:
    """The threshold that is best by the criterion `tune_for`, or else one half, and the scores that it gives.

    The error probabilities `predicted` and the labels `wrong` are `(word,)`.
    """
    criterion = tune_for or "cer"
    tried = {
        threshold: detection_scores((predicted > threshold).numpy(), wrong.numpy())
        for threshold in (_THRESHOLDS if tune_for else [0.5])
    }
    return (min if criterion == "cer" else max)(tried.items(), key=lambda item: item[1][criterion])
