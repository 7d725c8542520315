"""The expected number of wrong words, as a feature of the second pass."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.settings import build_named
from lmsmt.detection.detector import MODELS, Detector
from lmsmt.detection.fitting import fit_detector, with_evidence
from lmsmt.detection.held_out_decoding import held_out_lessons
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.labels import LABELLERS
from lmsmt.features import Derivations, LearntFeature, Source, TrainingData, register


@dataclass(frozen=True)
class ExpectedErrorsConfig:
    """Where the detector comes from."""

    detector: Path | None = None
    """One that lmsmt detect-errors trained without posteriors. Unset, held-out decoding trains one."""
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
        """The config of the detector's model, with its evidence chosen.

        The other entries of a list are not at hand while one is scored, so there are no posteriors.
        """
        config = build_named("model", MODELS, {"name": "maxent", **self.model})
        return with_evidence(config, has_source=True, has_lists=False)


@register("expected_errors")
class ExpectedErrors(LearntFeature):
    """The sum of each word's probability of being wrong, under an error detector."""

    Config = ExpectedErrorsConfig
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
        sources = [context.tokens[row] for row in derivations.sentence.tolist()]
        errors = self.detector(list(map(Hypothesis, texts, sources, derivations.links.tolist())))
        return torch.tensor(list(map(sum, errors)), device=derivations.sentence.device).float()[:, None]
