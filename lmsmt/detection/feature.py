"""The expected numbers of wrong words, as features of the second pass."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.settings import build_named
from lmsmt.detection.detector import MODELS, Detector
from lmsmt.detection.fitting import fit_detector, with_evidence
from lmsmt.detection.held_out_decoding import contrasting_lessons, held_out_lessons
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import LABELLERS
from lmsmt.features import Derivations, LearntFeature, Source, TrainingData, register


@dataclass(frozen=True)
class _LearningConfig:
    has_posteriors: ClassVar[bool] = False

    model: dict[str, Any] = field(default_factory=dict)
    """The options of model= in lmsmt detect-errors, and its name: maxent, the default, neural or
    pretrained."""
    sentences: int = 10_000
    """How many training sentences are translated for it, and at most a fifth of them."""
    labels: str = "wer"
    """wer, per or set: how the references tell which words are wrong."""

    def __post_init__(self) -> None:
        require_at_least(2, sentences=self.sentences)
        require_choice("labels", self.labels, LABELLERS)
        self.chosen_model()

    def chosen_model(self) -> Any:
        """The config of the detector's model, with its evidence chosen."""
        config = build_named("model", MODELS, {"name": "maxent", **self.model})
        return with_evidence(config, has_source=True, has_lists=self.has_posteriors)


@dataclass(frozen=True)
class ExpectedErrorsConfig(_LearningConfig):
    """Where the detector comes from. It has no posteriors, so that it can score any translation alone."""

    detector: Path | None = None
    """One that lmsmt detect-errors trained without posteriors. Unset, held-out decoding trains one."""


@dataclass(frozen=True)
class ContrastedErrorsConfig(_LearningConfig):
    """The detector, and the lists that it learns from."""

    has_posteriors = True

    labels: str = "per"
    """wer, per or set: how the references tell which words are wrong."""
    nbest: int = 50
    """How long the list of each of those sentences is."""
    entries: int = 8
    """How many of its entries are compared."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(2, nbest=self.nbest, entries=self.entries)


@register("expected_errors")
class ExpectedErrors(LearntFeature):
    """The sum of each word's probability of being wrong, under an error detector."""

    Config: ClassVar[type] = ExpectedErrorsConfig
    initial_weights = (0.0,)  # A sum over words also acts as a length penalty, so tuning alone may raise it.
    memorizes = False
    needs_rehearsal = True

    detector: Detector

    def fit(self, data: TrainingData) -> None:
        if self.config.detector:
            detector = Detector.open(self.config.detector)
            require(
                not detector.config.uses("posterior"),
                f"{self.config.detector} reads posteriors, which a feature cannot give it. "
                "Train one whose model.evidence lacks posterior.",
            )
        else:
            examples = held_out_lessons(data, self.config.sentences, 1, self.config.labels)
            detector = fit_detector(self.config.chosen_model(), examples, None, data.device, data.directory)
        self._use(detector)

    def save(self, directory: Path) -> None:
        self.detector.save(directory)

    def load(self, directory: Path) -> None:
        self._use(Detector.load(directory))

    def _use(self, detector: Detector) -> None:
        self.detector, self.model = detector, detector.model  # As a child, the model follows `to(device)`.

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        texts = context.spell(derivations.words, self.vocabularies.target.words)
        marginals: Sequence[Any] = context.marginals or [None] * len(context)
        rows = zip(texts, derivations.sentence.tolist(), derivations.links.tolist(), strict=True)
        errors = self.detector(
            [
                Hypothesis(words, context.tokens[row], links, None, marginals[row])
                for words, row, links in rows
            ]
        )
        return torch.tensor(list(map(sum, errors)), device=derivations.sentence.device).float()[:, None]


@register("contrasted_errors")
class ContrastedErrors(ExpectedErrors):
    """The expected number of wrong words, under a detector that sees the forest's marginals and has learnt
    from the words in which the entries of a list differ."""

    Config = ContrastedErrorsConfig
    needs_marginals = True

    def fit(self, data: TrainingData) -> None:
        config = self.config
        examples = contrasting_lessons(data, config.sentences, config.nbest, config.entries, config.labels)
        self._use(fit_detector(config.chosen_model(), examples, None, data.device, data.directory))

    def score_derivations(self, context: Source, derivations: Derivations) -> Tensor:
        require(bool(context.marginals), "contrasted_errors reads a forest, so only its system can apply it.")
        return super().score_derivations(context, derivations)
