"""Which rules are extracted, and how they are labelled."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least, require_choice

MAX_LABELS = 2**15 - 1
_MAX_SPAN = 30


@dataclass(frozen=True)
class LabelConfig:
    """What the labels of a rule and of its gaps are made of."""

    side: str = "none"
    """Whose parses give the labels: none, source, target or both. A side without parses takes the other's."""
    combine: bool = True
    """Label a span that is no constituent as A+B, A/B or A\\B, where two constituents allow that."""
    grouping: str = "none"
    """exchange clusters the labels by the likelihood of the rules, and coarsening by their source sides."""
    groups: int = 8
    """How many labels grouping leaves."""
    head_tags: bool = False
    """Label a constituent by its head word's tag, which may be an induced one, and not by its category."""

    def __post_init__(self) -> None:
        require_choice("side", self.side, ("none", "source", "target", "both"))
        require_choice("grouping", self.grouping, ("none", "exchange", "coarsening"))
        require(1 <= self.groups <= MAX_LABELS, f"groups must lie between 1 and {MAX_LABELS}.")


@dataclass(frozen=True)
class RuleConfig:
    """The rules with gaps that stand beside the phrase pairs."""

    gaps: int = 2
    """The most gaps of a rule: 1 or 2."""
    span: int = 10
    """The most words on either side of a phrase pair that gaps are cut from."""
    symbols: int = 5
    """The most words and gaps on a rule's source side."""
    min_count: int = 2
    """How often a rule with gaps must occur."""
    shape: str = "any"
    """any; normal, whose target has all its words before its gaps; or constituents, where the rule and each
    gap must have a label."""
    labels: LabelConfig = field(default_factory=LabelConfig)

    def __post_init__(self) -> None:
        require(self.gaps in (1, 2), "gaps must be 1 or 2. For none, set phrases.rules=null.")
        require(2 <= self.span <= _MAX_SPAN, f"span must lie between 2 and {_MAX_SPAN}.")
        require_at_least(2, symbols=self.symbols)
        require_at_least(1, min_count=self.min_count)
        require_choice("shape", self.shape, ("any", "normal", "constituents"))
        require(
            self.shape != "constituents" or self.labels.side != "none",
            "shape=constituents needs labels. Set labels.side too.",
        )
