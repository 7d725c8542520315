"""The recurrent tagger on top of a pretrained encoder, which reads source and translation together."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors import Ragged, take
from lmsmt.detection.evidence import Evidence
from lmsmt.detection.model import Odds
from lmsmt.detection.tagger import Tagger, TaggerConfig
from lmsmt.training.config import TrainingConfig
from lmsmt.training.pretrained.encoding import EncoderConfig, WordEncoder

_EXTRA = 64  # How many numbers a word's pretrained vector becomes.
_XLM_R = NameOrFolder("FacebookAI/xlm-roberta-base")


@dataclass(frozen=True)
class PretrainedTaggerConfig(TaggerConfig):
    """model=neural with a fine-tuned multilingual encoder. It also tags gaps and source words."""

    reads_spelling: ClassVar[bool] = True

    encoder: EncoderConfig = field(
        default_factory=lambda: EncoderConfig(_XLM_R, layer=10, tuned_layers=6, step_share=0.025)
    )
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=1, batch_size=16, learning_rate=0.003, schedule="linear", held_out=0.03, clip=50.0
        )
    )


class PretrainedTagger(Tagger):
    """A `Tagger` whose words also get vectors from a pretrained encoder.

    All members share the encoder. A gap is judged by the states on either side of it.
    """

    tags_gaps = True

    def __init__(self, config: PretrainedTaggerConfig) -> None:
        super().__init__(config, _EXTRA)
        self.config, size = config, config.hidden
        self.gaps: Any = nn.ModuleList(
            nn.Sequential(nn.Linear(2 * size, size), nn.ReLU(), nn.Linear(size, 1)) for _ in self.members
        )
        self.sources: Any = nn.ModuleList(nn.Linear(size, 1) for _ in self.members)

    def survey(self, evidence: Evidence) -> None:
        super().survey(evidence)
        self._adopt(WordEncoder.fetch(self.config.encoder))

    def save_origin(self, directory: Path) -> None:
        self.encoder.origin.save(directory)

    def load_origin(self, directory: Path) -> None:
        self._adopt(WordEncoder.load(directory, self.config.encoder))

    def forward(self, evidence: Evidence) -> Odds:
        numbers, vectors = (
            self.numbers(evidence),
            self.encoder(evidence.sentences(), evidence.target.values.device),
        )
        columns = []
        for member, narrow, gaps, sources in zip(
            self.members, self.narrow, self.gaps, self.sources, strict=True
        ):
            # Append the narrowed pretrained vectors, (word, _EXTRA), to the numeric inputs of either side.
            both = (torch.cat([own, narrow(each)], dim=1) for own, each in zip(numbers, vectors, strict=True))
            source, target = member(evidence, *both)
            # This member's log odds: (word, 1), (gap, 1) and (source word, 1).
            columns.append(
                (member.output(target), gaps(_around_gaps(evidence.target, target)), sources(source))
            )
        return Odds(*(torch.cat(each, dim=1).float() for each in zip(*columns, strict=True)))

    def _adopt(self, encoder: WordEncoder) -> None:
        self.encoder = encoder
        with torch.device("cpu"):
            self.narrow: Any = nn.ModuleList(
                nn.Sequential(nn.LayerNorm(encoder.size), nn.Dropout(0.1), nn.Linear(encoder.size, _EXTRA))
                for _ in self.members
            )


def _around_gaps(text: Ragged, states: Tensor) -> Tensor:
    """`(gap, 2 * hidden)`: the `states: (word, hidden)` of the words before and after each gap.

    Beyond the ends of a sentence they are 0.
    """
    # Row 0 of `padded` is zeros, so row w + 1 is the state of word w.
    gaps, padded = text.appended(0), nn.functional.pad(states, (0, 0, 1, 0))
    before = take(text.offsets, gaps.rows) + gaps.positions
    return torch.cat(
        [take(padded, before * (gaps.positions > 0)), take(padded, (before + 1) * (gaps.remaining > 1))],
        dim=1,
    )
