"""The options of a parser."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.training.config import TrainingConfig
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.pretrained.encoding import EncoderConfig


@dataclass(frozen=True)
class TopDownConfig:
    """The beam search of the top-down parser."""

    beam: int = 16
    """The most states after each step."""
    predictions: int = 5
    """The most children that one state predicts."""
    lookahead: bool = True
    """Predict only words whose tag's subtrees have been seen to start with the next word's tag."""

    def __post_init__(self) -> None:
        require_at_least(1, beam=self.beam, predictions=self.predictions)


@dataclass(frozen=True)
class RerankingConfig:
    """The forest that is reranked."""

    trees: int = 16
    """How many of the best trees are packed into it."""
    threshold: float = 1e-3
    """The posterior that a head with all its children needs to stay in it."""

    def __post_init__(self) -> None:
        require_at_least(1, trees=self.trees)
        require(0 <= self.threshold < 1, "threshold must be at least 0 and below 1.")


@dataclass(frozen=True)
class ParserConfig(NetworkConfig):
    """A two-way LSTM gives the tags and relations, and unless `scores` are templates the arcs too."""

    scores: str = "network"
    """network; templates, which are the published features; or pretrained, where the network also reads an
    encoder."""
    decoder: str = "eisner"
    """eisner, top_down (Hayashi et al. 2012), or reranking (Hayashi et al. 2011)."""
    order: int | None = None
    """1 scores arcs, and 2 also neighbouring siblings. Unset, it is 2 for templates and else 1."""
    layers: int = 3
    """How many two-way recurrent layers are stacked."""
    dropout: float = 0.33
    """The share of activations that training drops."""
    slots: int = 2**22
    """How many weights the templates are hashed into: a power of 2."""
    encoder: EncoderConfig = field(default_factory=lambda: EncoderConfig(layer=8))
    top_down: TopDownConfig = field(default_factory=TopDownConfig)
    reranking: RerankingConfig = field(default_factory=RerankingConfig)
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=24, patience=24, batch_size=32, learning_rate=0.003, schedule="linear", clip=20.0
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("scores", self.scores, ("network", "templates", "pretrained"))
        require_choice("decoder", self.decoder, ("eisner", "top_down", "reranking"))
        require(self.order in (None, 1, 2), "order must be 1 or 2.")
        require(
            self.slots >= 2**8 and not self.slots & (self.slots - 1),
            "slots must be a power of 2, from 256 on.",
        )

    @property
    def has_siblings(self) -> bool:
        return self.scores == "templates" if self.order is None else self.order == 2
