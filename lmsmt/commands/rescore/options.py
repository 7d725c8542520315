"""The options of `lmsmt rescore`."""

from dataclasses import dataclass, field
from pathlib import Path

from lmsmt.commands.system_options import SystemOptions
from lmsmt.io.errors import require, require_at_least
from lmsmt.io.text import STANDARD_STREAM
from lmsmt.stages.tuning import TuningOptions


@dataclass(frozen=True, kw_only=True)
class ListFiles:
    """A text, its n-best lists, and what is known of them."""

    source: Path | None = None
    """The text that was translated, written as the training text was."""
    nbest_input: Path | None = None
    """Its lists, in Moses' format. Unset, the system translates the source itself."""
    reference: list[Path] = field(default_factory=list)
    """Its references: one file, or several as [A,B]."""
    scores: dict[str, Path] = field(default_factory=dict)
    """scores.NAME=FILE adds a column of your own: a line of numbers for each entry of nbest_input."""
    parses: Path | None = None
    """The parses of the source, if a feature reads them."""
    documents: Path | None = None
    """The document id of each source line, for topic features."""


@dataclass(frozen=True, kw_only=True)
class RescoreConfig(SystemOptions, ListFiles, TuningOptions):
    """Add a system's features to n-best lists, tune on those of dev.*, and choose again."""

    source: Path = field()
    """The text that was translated, written as the training text was."""
    reference: list[Path] = field(default_factory=list)
    """References of the source, only to report BLEU before and after, and that of the oracle."""
    output: Path = Path(STANDARD_STREAM)
    """The chosen translations, one line for each sentence."""
    nbest_output: Path | None = None
    """The reranked lists, with the new columns."""
    features: list[str] | None = None
    """The system's features to add, as [A,B]. Unset, all that the list lacks and that need no derivation."""
    dev: ListFiles = field(default_factory=ListFiles)
    weights: Path | None = None
    """Weights to use, or to start tuning from, as weights_output writes them."""
    weights_output: Path | None = None
    """The weights that were used: a line NAME= VALUES for each column."""
    mbr: int | None = None
    """Choose by minimum Bayes risk among this many of the best entries."""
    sharpness: float | None = None
    """What the totals are multiplied by in its softmax. Unset, it is chosen on the dev list, or is 10."""
    alternatives: bool = False
    """The sources hold several inputs for a sentence, as ID ||| TEXT ||| SCORES. Lists count those inputs."""
    retokenize: bool = False
    """The entries are written as the training text was, not in the system's tokens."""
    realign: bool = False
    """Ignore the links that the lists have."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, mbr=self.mbr)
        require_at_least(0, sharpness=self.sharpness)
        require(
            self.sharpness is None or bool(self.mbr), "sharpness belongs to minimum Bayes risk. Add mbr=100."
        )
        require(
            not self.scores or bool(self.nbest_input),
            "scores belong to the entries of a list. Add nbest_input=.",
        )
        if self.dev != ListFiles():
            require(
                bool(self.dev.source and self.dev.reference), "Tuning needs dev.source= and dev.reference=."
            )
            require(
                self.scores.keys() == self.dev.scores.keys(), "Give scores and dev.scores the same names."
            )
            for name in ("nbest_input", "parses", "documents"):
                require(
                    bool(getattr(self, name)) == bool(getattr(self.dev, name)),
                    f"Give both {name}= and dev.{name}=, or neither.",
                )
