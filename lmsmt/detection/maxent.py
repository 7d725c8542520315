"""The maximum entropy model over a window of five words (section 8.2)."""

from dataclasses import dataclass, field
from itertools import pairwise

import torch
from torch import Tensor, nn

from lmsmt.corpus.vocabulary import BEGIN, END
from lmsmt.detection.evidence import DetectorConfig, Evidence
from lmsmt.features.networks.templates import TemplateClassifier
from lmsmt.io.errors import require, require_at_least
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.hashing import append, mix
from lmsmt.training.loop import TrainingConfig


@dataclass(frozen=True)
class MaxEntConfig(DetectorConfig):
    """The book's classifier."""

    patterns: bool = True
    """Add the sequences of two and three words, and of tags, that a word is part of."""
    step: float = 1.0
    """The log of a posterior is cut into steps of this size."""
    min_count: int = 2
    """A template's values that fewer words have count as unknown."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(batch_size=512, l2=10.0, held_out=0.05)
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.step > 0, "step must be above 0.")
        require_at_least(1, min_count=self.min_count)


class MaxEnt(nn.Module):
    """Each kind of evidence adds its templates."""

    def __init__(self, config: MaxEntConfig) -> None:
        super().__init__()
        self.config = config
        self.classifier = TemplateClassifier("maxent", 2, config.min_count)

    def survey(self, evidence: Evidence) -> None:
        self.classifier.survey(self.templates(evidence))

    def forward(self, evidence: Evidence) -> Tensor:
        """`(word,)`: the log odds that each word is wrong."""
        return self.classifier(self.templates(evidence)).diff(dim=1)[:, 0]

    def templates(self, evidence: Evidence) -> Tensor:
        """`(word, template)`"""
        uses, keys = self.config.uses, []
        steps = evidence.surprise.with_values((evidence.surprise.values / self.config.step).long())
        columns = {
            "words": evidence.target,
            "pos": evidence.tags,
            "posterior": steps,
            "link": evidence.has_link,
        }
        for kind in filter(uses, columns):
            window = _window(columns[kind])
            keys += window + (_patterns(window) if self.config.patterns and kind in ("words", "pos") else [])
        if uses("source"):
            keys += _source_templates(evidence)
        if uses("scores"):
            keys += evidence.scores.words.values.floor().long().unbind(1)
        return torch.stack(keys, dim=1)


def _window(text: Ragged) -> list[Tensor]:
    """Five `(word,)` tensors: the values from two words before to two words after."""
    before = [text.values.roll(step).masked_fill(text.positions < step, -BEGIN) for step in (2, 1)]
    after = [text.values.roll(-step).masked_fill(text.remaining <= step, -END) for step in (1, 2)]
    return [*before, text.values, *after]


def _patterns(window: list[Tensor]) -> list[Tensor]:
    pairs = [append(mix(first), second) for first, second in pairwise(window[:4])]
    return [*pairs[1:], *map(append, pairs, window[2:])]


def _source_templates(evidence: Evidence) -> list[Tensor]:
    """The linked source words and their neighbours, alone and with the word."""
    source, word = evidence.linked_words()
    words = evidence.target.values
    before, linked, after = (
        torch.zeros_like(words).index_add_(0, word, mix(take(column, source)))
        for column in _window(evidence.source)[1:4]
    )
    pair = append(mix(linked), words)
    return [before, linked, after, pair, append(pair, before), append(pair, after)]
