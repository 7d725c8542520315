"""The options of `lmsmt detect-errors`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.settings import build_named
from lmsmt.cli.commands.detect_errors.inputs import Files
from lmsmt.detection.detector import MODELS
from lmsmt.detection.labels import LABELLERS
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class DetectConfig(Files, RuntimeConfig):
    """Train an error detector, tag translations with it, and score the tags.

    train.* or system= trains. input= or nbest_input= is tagged, and scored if tags= or reference= is given.
    Without a detector, the tags are those that the references give."""

    detector: Path | None = None
    """The detector's directory."""
    train: Files = field(default_factory=Files)
    system: Path | None = None
    """The system whose tokens and corpus the detector takes. Without train.input, its errors too."""
    sentences: int = 10_000
    """How many training sentences that system translates for this, and at most a fifth of them."""
    model: dict[str, Any] = field(metadata={"choices": MODELS})
    labels: str = "wer"
    """wer, per or set: how references tell which words are wrong."""
    raw_references: bool = False
    """The references are not tokenised as the translations are. Cut and truecase them by Moses' rules."""
    language: str = "en"
    """The language of the translations, which chooses the rules of the tokeniser."""
    parser: str | None = None
    """A parser or a spaCy pipeline of that language, for parts of speech. Unset, induced word classes
    stand in."""
    predicted: Path | None = None
    """Score these tags, and not a detector's."""
    output: Path | None = None
    """The tags. Unset, they are printed unless scores are."""
    probability_output: Path | None = None
    """Each word's probability of being wrong."""
    sentence_output: Path | None = None
    """A score for each sentence: the expected share of its words that must be changed or added."""
    gaps: bool = False
    """Write tags for the gaps too, as WMT's files have them. This needs a detector of model=pretrained."""
    source_output: Path | None = None
    """The tags of the source words, from such a detector."""
    json: bool = False
    """Print the scores as JSON."""

    def __post_init__(self) -> None:
        Files.__post_init__(self)
        RuntimeConfig.__post_init__(self)
        build_named("model", MODELS, self.model)
        require_choice("labels", self.labels, LABELLERS)
        require_at_least(2, sentences=self.sentences)
        require(self.trains or self.has_text, "Give train.input= or system= to train, or input= to tag.")
        require(self.train.has_labels or not self.train.has_text, "Give train.tags= or train.reference=.")
        require(not (self.detector and self.predicted), "Give detector= or predicted=, not both.")
        extras = self.probability_output, self.sentence_output, self.source_output, self.gaps
        require(
            bool(self.detector) or (self.has_labels and not self.trains and not any(extras)),
            "Name the detector's directory as detector=.",
        )

    @property
    def trains(self) -> bool:
        return self.train.has_text or bool(self.system)
