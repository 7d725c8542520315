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
from lmsmt.detection.evidence import Evidence, Examiner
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
    """What a detector learns from."""

    hypotheses: Sequence[Hypothesis]
    labels: Sequence[Labels]
    corpus: AlignedBitext  # For the scores and the word classes.
    vocabularies: Vocabularies
    tokenizer: Tokenizer  # Of the target.
    gaps: Sequence[Labels] | None = None
    source_labels: Sequence[Labels] | None = None  # Unset, a source word is wrong if one of its links is.


def with_evidence(config: Any, has_source: bool, has_lists: bool) -> Any:
    """`config` with its evidence chosen, or a refusal of what the data cannot give."""
    lacking = {} if has_source else dict.fromkeys(["source", "scores"], "the source")
    lacking |= {} if has_lists else {"posterior": "n-best lists"}
    for kind, what in lacking.items():
        require(not config.uses(kind), f"The evidence '{kind}' needs {what}. Give that, or drop it.")
    usual = tuple(kind for kind in ("words", "pos", "posterior", "source", "scores") if kind not in lacking)
    return replace(config, evidence=config.evidence or usual)


def fit_detector(
    config: Any, lessons: Lessons, parser: Parser | None, device: torch.device, directory: Path
) -> Detector:
    """`config` is from `with_evidence`. `directory` gets the curve, and the scores of held-out sentences."""
    kept = [row for row, each in enumerate(lessons.hypotheses) if each.words]
    require(len(kept) > 1, "A detector cannot learn from fewer than two translations. Give it more.")
    hypotheses, classes = [lessons.hypotheses[row] for row in kept], {}
    if config.uses("pos") and not parser:
        text = lessons.vocabularies.target.decode(lessons.corpus.target)
        classes = induce_classes(text, _CLASSES, _CLASS_PASSES)
    examiner = Examiner(config, lessons.tokenizer, parser if config.uses("pos") else None, classes)
    background, scores = None, None
    if config.uses("source", "scores"):
        background = Background.estimate(lessons.corpus, lessons.vocabularies)
        scores = unbiased_scores(hypotheses, lessons.corpus, background)
    evidence = replace(
        examiner(hypotheses, scores), wrong=Ragged.from_lists(lessons.labels[row] for row in kept)
    )

    evidence = replace(evidence, wrong_source=_linked_to_wrong(evidence))
    if lessons.gaps:
        evidence = replace(evidence, wrong_gaps=Ragged.from_lists(lessons.gaps[row] for row in kept))
    if lessons.source_labels:
        evidence = replace(
            evidence, wrong_source=Ragged.from_lists(lessons.source_labels[row] for row in kept)
        )

    torch.manual_seed(config.training.seed)
    held_out, examples = (evidence[rows] for rows in hold_out(len(evidence), config.training.held_out))
    model = create_model(config)
    model.survey(examples)

    def loss(batch: Evidence) -> Tensor:
        return model(batch).losses(batch)

    def measures(batch: Evidence, losses: Tensor) -> dict[str, Measure]:
        return {"accuracy": Measure.accuracy((model(batch).words.mean(1) > 0) == batch.wrong.values.bool())}

    train(model.to(device), loss, examples, held_out, config.training, directory, measures)
    words, *others = probabilities(model, held_out)
    threshold, results = _judge(config.tune_for, words.values, held_out.wrong.values)
    # Few gaps are wrong, and at a threshold of one half hardly any would be marked.
    thresholds = [
        _judge("f1_mult", doubts.values, labels.values > 0)[0]
        for doubts, labels in zip(others, (held_out.wrong_gaps, held_out.wrong_source), strict=False)
    ]
    log.info("Held-out CER %(cer).2f, against %(baseline_cer).2f; F1-mult %(f1_mult).3f", results)
    write_json(directory / "held-out.json", results)
    had_links = bool(background) and all(each.links is not None for each in hypotheses)
    return Detector(model, examiner, background, threshold, had_links, *thresholds)


def _linked_to_wrong(evidence: Evidence) -> Ragged:
    (source, target), words = evidence.linked_words(), evidence.source
    return words.with_values(maximum(source, take(evidence.wrong.values, target), len(words.values), 0))


def unbiased_scores(hypotheses: Sequence[Hypothesis], corpus: AlignedBitext, whole: Background) -> Scores:
    """Each hypothesis is scored by models that never saw its source, or they would know its reference."""
    words = whole.vocabularies
    sources = torch.cat(
        [hash_rows(words.source.encode(each.source or () for each in hypotheses)), hash_rows(corpus.source)]
    )
    own, pairs = sources.unique(return_inverse=True)[1].split([len(hypotheses), len(corpus)])
    is_shared = torch.isin(pairs, own)
    folds = math.ceil(_FOLDS * float(is_shared.float().mean()))
    if not folds:
        return whole(hypotheses)
    rows, parts = [], []
    for fold in progress(range(folds), "Scoring", "fold"):
        rows.append(pick(own % folds == fold))
        rest = pick(~is_shared | (pairs % folds != fold))
        if len(rows[-1]):
            background = Background.estimate(corpus[rest], words) if len(rest) else whole
            parts.append(background([hypotheses[row] for row in rows[-1].tolist()]))
    return Scores.concatenate(parts)[torch.cat(rows).argsort()]


def _judge(tune_for: str | None, doubts: Tensor, wrong: Tensor) -> tuple[float, dict[str, float]]:
    """The threshold, and the scores that it gives. Both tensors are `(word,)`."""
    criterion = tune_for or "cer"
    tried = {
        threshold: detection_scores((doubts > threshold).numpy(), wrong.numpy())
        for threshold in (_THRESHOLDS if tune_for else [0.5])
    }
    return (min if criterion == "cer" else max)(tried.items(), key=lambda item: item[1][criterion])
