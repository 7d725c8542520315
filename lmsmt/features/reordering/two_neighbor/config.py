"""The options of two-neighbor orientation."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.features.classifier import ClassifierConfig
from lmsmt.training.config import TrainingConfig

_CLOSED_CLASSES = {
    "Penn": "CC DT EX IN MD PDT POS PRP PRP$ RB RP TO WDT WP WP$ WRB . , :",
    "Chinese": "AD AS BA CS DEC DEG DER DEV ETC LB LC MSP P PN PU SB SP VC VE",
    "universal": "ADP AUX CCONJ DET PART PRON PUNCT SCONJ",
}


@dataclass(frozen=True)
class TwoNeighborConfig(ClassifierConfig):
    """The model, and which words it is about."""

    training: TrainingConfig = field(default_factory=lambda: TrainingConfig(l1=0.5, batch_size=8192))
    model: int = 2
    """1 has two separate orientations, and in 2 the left depends on the right. 3 also sees the maximal spans,
    and 4 also predicts them. Models 3 and 4 take part in a stack search, or else rerank n-best lists."""
    anchors: str = "tags"
    """tags, or frequency, which needs no parses."""
    tags: tuple[str, ...] | None = tuple(" ".join(_CLOSED_CLASSES.values()).split())
    """The parts of speech of anchors, or null for all. These are the closed classes."""
    frequent: int = 128
    """With anchors=frequency: how many of the most frequent words are anchors."""
    compounds: bool = True
    """Add conjunctions of the elementary templates."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(1 <= self.model <= 4, "model must be 1, 2, 3 or 4.")
        require_choice("anchors", self.anchors, ("tags", "frequency"))
        require_at_least(1, frequent=self.frequent)

    @property
    def needs_parses(self) -> bool:
        return self.anchors == "tags"
