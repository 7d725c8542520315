"""Moses' two reordering models: the width of jumps, and lexicalised orientations (Koehn et al. 2005)."""

from dataclasses import dataclass
from pathlib import Path

import torch
from torch import Tensor
from torch.nn.functional import one_hot, pad

from lmsmt.base.errors import require_at_least, require_choice
from lmsmt.base.tensors import take
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.jumps import JumpFeature, Phrases
from lmsmt.contract.learnt import LearntFeature
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.learning import TrainingData
from lmsmt.features.registry import register
from lmsmt.tables.phrases.orientations import (
    CLASSES,
    count_orientations,
    orientation,
    orientation_keys,
    read_orientations,
)

_SIDES = {"bidirectional": ("backward", "forward"), "backward": ("backward",), "forward": ("forward",)}
_PSEUDO_COUNT = 0.5


@register("jump_width")
class JumpWidth(JumpFeature):
    """Minus the number of source words between the end of each phrase and the start of the next."""

    initial_weights = (0.02,)

    def score_jumps(self, context: Source, last: Phrases, following: Phrases) -> Tensor:
        return -(following.start - last.end).abs()[:, None].float()


@dataclass(frozen=True)
class OrientationConfig:
    """The orientations, and where their probabilities come from."""

    orientations: str = "msd"
    """msd for monotone, swap and discontinuous; mslr, which parts the last by side; monotonicity; or
    leftright."""
    direction: str = "bidirectional"
    """backward scores a phrase's orientation to the one before it, forward that to the next, or both."""
    condition: str = "fe"
    """fe, for the whole phrase pair, or f, for its source alone."""
    max_length: int = 7
    """The most words on either side of the phrase pairs that are counted."""
    table: Path | None = None
    """Read this reordering table of Moses' instead of counting."""

    def __post_init__(self) -> None:
        require_choice("orientations", self.orientations, CLASSES)
        require_choice("direction", self.direction, _SIDES)
        require_choice("condition", self.condition, ("fe", "f"))
        require_at_least(1, max_length=self.max_length)

    @property
    def size(self) -> int:
        return len(_SIDES[self.direction]) * (1 + max(CLASSES[self.orientations]))


@register("lexicalized_reordering")
class LexicalizedReordering(JumpFeature, LearntFeature):
    """The log probability of each phrase pair's orientations, with a value for each side and orientation.

    A pair that the table lacks adds nothing.
    """

    Config = OrientationConfig
    learns_sizes = True
    scores: Tensor  # (pair + 1, size). The first row is for unknown pairs.
    classes: Tensor  # (orientation,)

    def __init__(self, config: OrientationConfig, vocabularies: Vocabularies) -> None:
        super().__init__(config, vocabularies)
        self.initial_weights = (0.02,) * config.size
        self.rows = HashTable.empty(torch.int32)
        self.register_buffer("scores", torch.zeros(1, config.size))
        self.register_buffer("classes", torch.tensor(CLASSES[config.orientations]), persistent=False)

    def fit(self, data: TrainingData) -> None:
        config, by_pair = self.config, self.config.condition == "fe"
        if config.table:
            keys, scores = read_orientations(
                config.table, data.encoding, self.vocabularies, config.size, by_pair
            )
        else:
            keys, counts = count_orientations(data.corpus, config.max_length, by_pair)
            sides = [("backward", "forward").index(side) for side in _SIDES[config.direction]]
            # (pair, side, class): sum the orientations of each class, and smooth.
            counts = counts[:, sides] @ one_hot(self.classes).float() + _PSEUDO_COUNT
            scores = (counts / counts.sum(2, keepdim=True)).log().flatten(1)
        self.rows = HashTable.build(keys, torch.arange(1, len(keys) + 1, device=keys.device).int())
        self.scores = pad(scores, (0, 0, 1, 0))

    def kinds(self, context: Source, options: Options) -> Tensor:
        source, target = context.words.ranges(*options.cuts(context)), options.target.words
        return self.rows(orientation_keys(source, target if self.config.condition == "fe" else None)).long()

    def score_jumps(self, context: Source, last: Phrases, following: Phrases) -> Tensor:
        found = take(self.classes, orientation(last.start, last.end, following.start, following.end))
        sides = _SIDES[self.config.direction]
        values = self.scores.new_zeros(len(found), self.size)
        for number, side in enumerate(sides):
            column = found + number * (self.size // len(sides))
            row = following.kind if side == "backward" else last.kind
            values.scatter_(1, column[:, None], take(self.scores.view(-1), row * self.size + column)[:, None])
        return values
