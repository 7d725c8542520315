"""The maximum entropy model over a window of five words (section 8.2)."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.detection.evidence import DetectorConfig, Evidence
from lmsmt.detection.model import DetectionModel, Odds
from lmsmt.detection.templates import patterns, source_templates, window
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers.templates import TemplateClassifier


@dataclass(frozen=True)
class MaxEntConfig(DetectorConfig):
    """The maximum entropy classifier of Xiong and Zhang 2015, chapter 8."""

    patterns: bool = True
    """Add the sequences of two and three words, and of tags, that a word is part of."""
    step: float = 0.1
    """The log of a posterior is cut into steps of this size. The published model has 1."""
    min_count: int = 2
    """A template's values that fewer words have count as unknown."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(batch_size=512, l2=10.0, held_out=0.05)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.step > 0, "step must be above 0.")
        require_at_least(1, min_count=self.min_count)


class MaxEnt(DetectionModel):
    """A maximum entropy classifier of each word, to which each kind of evidence adds its templates."""

    def __init__(self, config: MaxEntConfig) -> None:
        super().__init__()
        self.config = config
        self.classifier = TemplateClassifier("maxent", 2, config.min_count)

    def survey(self, evidence: Evidence) -> None:
        self.classifier.survey(self.templates(evidence))

    def forward(self, evidence: Evidence) -> Odds:
        return Odds(self.classifier(self.templates(evidence)).diff(dim=1))

    def templates(self, evidence: Evidence) -> Tensor:
        """`(word, template)`: the key of the value that each feature template has at each word."""
        uses, keys = self.config.uses, []
        steps = evidence.surprise.with_values((evidence.surprise.values / self.config.step).long())
        columns = {
            "words": evidence.target,
            "pos": evidence.tags,
            "posterior": steps,
            "link": evidence.has_link,
        }
        for kind in filter(uses, columns):
            five = window(columns[kind])
            keys += five + (patterns(five) if self.config.patterns and kind in ("words", "pos") else [])
        if uses("source"):
            keys += source_templates(evidence)
        if uses("scores"):
            keys += evidence.scores.words.values.floor().long().unbind(1)
        return torch.stack(keys, dim=1)
