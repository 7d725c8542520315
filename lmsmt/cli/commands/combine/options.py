"""The options of `lmsmt combine`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.io.text import STANDARD_STREAM
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.system.scoring import ScoringConfig
from lmsmt.tools.combination.candidates import CombinationConfig
from lmsmt.tuning.registry import TUNERS

METHODS = "best", "consensus", "network", "forest"


@dataclass(frozen=True, kw_only=True)
class Outputs:
    """Several translations of one text."""

    inputs: list[Path] = field(default_factory=list)
    """The raw output of each system, as [A,B,C]."""
    reference: list[Path] = field(default_factory=list)
    """One file of references, or several as [A,B]."""


@dataclass(frozen=True, kw_only=True)
class CombineConfig(Outputs, CombinationConfig, ScoringConfig):
    """Combine the outputs of several systems. dev.* has the same systems in the same order, to tune on."""

    output: Path = Path(STANDARD_STREAM)
    """The combination."""
    reference: list[Path] = field(default_factory=list)
    """References of the inputs, only to report the gain over the system that is best on them."""
    dev: Outputs = field(default_factory=Outputs)
    method: str | None = None
    """forest, network, consensus, which selects one output for each line, or best, which selects one system.
    Unset, it is the best on dev, or without that consensus."""
    parser: str | None = None
    """A parser of the target language, for the forest: from lmsmt train-parser, or a spaCy pipeline."""
    system: Path | None = None
    """A system whose language models are to be used."""
    features: dict[str, Any] | None = field(default=None, metadata={"features": FEATURE_TYPES})
    """Features that read no source, as in lmsmt rescore. Unset, those of the system."""
    tuner: dict[str, Any] = field(metadata={"choices": TUNERS})
    seed: int = 1
    """Another seed gives the tuner another start, and other random choices."""
    length_ratio: float | None = 1.0
    """The length that tuning holds, divided by that of the references. With null, it holds none."""

    def __post_init__(self) -> None:
        CombinationConfig.__post_init__(self)
        ScoringConfig.__post_init__(self)
        require_at_least(0, seed=self.seed)
        require(self.length_ratio is None or self.length_ratio > 0, "length_ratio must be above 0, or null.")
        require(len(self.inputs) > 1, "Give the outputs of at least two systems, as inputs=[A,B].")
        if self.method:
            require_choice("method", self.method, METHODS)
            require(
                bool(self.parser) == (self.method == "forest"), "Give method=forest and parser= together."
            )
        if (
            self.dev != Outputs()
            or self.method == "best"
            or self.features
            or self.system
            or self.search_rounds
        ):
            require(
                len(self.dev.inputs) == len(self.inputs) and bool(self.dev.reference),
                f"Tuning needs dev.reference=, and the {len(self.inputs)} systems' outputs as dev.inputs=.",
            )

    def check_choices(self) -> None:
        super().check_choices()
        TUNERS.build(self.tuner)

    @property
    def methods(self) -> list[str]:
        """The methods to choose from, the simplest first."""
        if self.method or not self.dev.inputs:
            return [self.method or ("forest" if self.parser else "consensus")]
        return list(METHODS if self.parser else METHODS[:-1])
