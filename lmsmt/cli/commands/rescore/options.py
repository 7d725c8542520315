"""The options of `lmsmt rescore`."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.text import STANDARD_STREAM
from lmsmt.cli.commands.rescore.generating import GenerateConfig
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.search.config import require_list_size


@dataclass(frozen=True, kw_only=True)
class ListFiles:
    """A text, its n-best lists, and what is known of them."""

    nbest_input: list[Path] = field(default_factory=list, metadata={"replaces": True})
    """The lists, from any usual decoder or server, as JSON, or as plain text. Several files, as [A,B], are
    pooled. With neither this nor generate, the system translates the source itself."""
    source: Path | None = None
    """The text that was translated, if a feature reads it."""
    reference: list[Path] = field(default_factory=list)
    """The references of these lists: one file, or several as [A,B]."""
    scores: dict[str, Path] = field(default_factory=dict)
    """scores.NAME=FILE adds a column of your own: a line of numbers for each entry of nbest_input."""
    pseudo_references: Path | None = None
    """Lists, such as samples, that mbr and utilities hold the entries against. Unset, the entries serve."""
    parses: Path | None = None
    """The parses of the source, if a feature reads them."""
    documents: Path | None = None
    """The document id of each source line, for topic features."""


@dataclass(frozen=True, kw_only=True)
class RescoreConfig(ListFiles, TuningOptions):
    """Add features to n-best lists, tune on those of dev.*, and choose again."""

    system: Path | None = None
    """A system directory whose trained features are to be added. It is not changed."""
    parser: str | None = None
    """A parser for the source. Unset, it is the one that the system was built with, if any."""
    generate: GenerateConfig | None = None
    """Have a pretrained model write lists of the source. They are pooled with any of nbest_input."""
    nbest: int | None = None
    """How many entries a file without ids has for each sentence. Unset, the source or the reference tells."""
    costs: bool | None = None
    """Whether the lowest score is the best. Unset, it is if all are positive and rise down each list."""
    first_id: int | None = None
    """The id of the first sentence in the lists. Unset, it is 0, or 1 for Sockeye's."""
    reference: list[Path] = field(default_factory=list)
    """References of the source, only to report the score before and after, and that of the oracle."""
    output: Path = Path(STANDARD_STREAM)
    """The chosen translations, one line for each sentence."""
    nbest_output: Path | None = None
    """The reranked lists, with the new columns."""
    features: dict[str, Any] | None = field(default=None, metadata={"features": FEATURE_TYPES})
    """The features to add, as [A,B] or with options as in a recipe: the system's, pretrained ones, or any
    that need no training. Unset, all of the system's that the list lacks and that need no derivation."""
    models: dict[str, Path] = field(default_factory=dict)
    """models.NAME=DIR adds a model that lmsmt train wrote to out=, or the feature NAME of another system."""
    dev: ListFiles = field(default_factory=ListFiles)
    weights: Path | None = None
    """Weights to use, or to start tuning from, as weights_output writes them."""
    weights_output: Path | None = None
    """The weights that were used: a line NAME= VALUES for each column."""
    mbr: int | None = None
    """Choose by minimum Bayes risk among this many of the best entries."""
    mbr_gain: str = "bleu"
    """What it compares entries by: any metric, such as chrf or bertscore."""
    utilities: list[str] | None = None
    """Metrics whose expected values become columns. Unset, a pool without mbr gets that of metric=."""
    aggregate: bool = False
    """Let mbr and utilities compare each entry with the references' mean n-gram counts, at a linear cost."""
    sharpness: float | None = None
    """What the totals are multiplied by in its softmax. Unset, it is chosen on the dev list. Without that it
    is 10, or 0 for a list without totals."""
    alternatives: bool = False
    """The sources hold several inputs for a sentence, as ID ||| TEXT ||| SCORES. Lists count those inputs."""
    retokenize: bool | None = None
    """Whether the entries are text to be tokenised, rather than the system's tokens. Unset, they tell."""
    realign: bool = False
    """Ignore the links that the lists have."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, mbr=self.mbr)
        require_at_least(0, sharpness=self.sharpness, first_id=self.first_id)
        require_list_size(1, nbest=self.nbest)
        require(
            bool(self.mbr) or (self.sharpness is None and self.mbr_gain == "bleu"),
            "sharpness and mbr_gain belong to minimum Bayes risk. Add mbr=100.",
        )
        require(
            bool(self.nbest_input or ((self.system or self.generate) and self.source)),
            "Give the lists as nbest_input=FILE, or source= to translate, with system= or generate.model=.",
        )
        require(bool(self.source) or not self.generate, "generate translates the source. Add source=.")
        require(
            bool(self.mbr or self.utility_metrics) or not (self.aggregate or self.pseudo_references),
            "aggregate and pseudo_references belong to minimum Bayes risk. Add mbr=100, or utilities=[chrf].",
        )
        require(
            self.sharpness is None or not self.pseudo_references,
            "All pseudo_references count alike. Drop sharpness.",
        )
        require(
            not (self.is_pooled and self.retokenize is False),
            "The entries of a pool are read as text. Drop retokenize=false.",
        )
        require(
            bool(self.source) or not (self.alternatives or self.parses or self.documents),
            "alternatives, parses and documents describe the source. Add source=.",
        )
        require(bool(self.system) or not self.parser, "parser= is for a system's features. Give parses=.")
        for name in ("nbest", "costs", "first_id"):
            require(
                bool(self.nbest_input) or getattr(self, name) is None,
                f"{name}= describes nbest_input=. Drop it.",
            )
        require(
            not self.scores or (bool(self.nbest_input) and not self.generate),
            "scores belong to the entries of a file of lists. Give nbest_input=, and no generate.",
        )
        if self.dev != ListFiles():
            require(bool(self.dev.reference), "Tuning needs dev.reference=.")
            require(
                self.scores.keys() == self.dev.scores.keys(), "Give scores and dev.scores the same names."
            )
            for name in ("nbest_input", "source", "pseudo_references", "parses", "documents"):
                require(
                    bool(getattr(self, name)) == bool(getattr(self.dev, name)),
                    f"Give both {name}= and dev.{name}=, or neither.",
                )
            require(
                len(self.nbest_input) == len(self.dev.nbest_input),
                "Give nbest_input= and dev.nbest_input= the files of the same systems, in the same order.",
            )

    def check_choices(self) -> None:
        super().check_choices()
        for name in [self.mbr_gain] * bool(self.mbr) + self.utility_metrics:
            METRIC_TYPES.find(name).fetch_model()

    @property
    def list_count(self) -> int:
        """How many lists a sentence gets from files and from `generate`."""
        return len(self.nbest_input) + bool(self.generate)

    @property
    def is_pooled(self) -> bool:
        """Whether those are several."""
        return self.list_count > 1

    @property
    def utility_metrics(self) -> list[str]:
        """`utilities`, or its default."""
        return [self.metric] * (self.is_pooled and not self.mbr) if self.utilities is None else self.utilities
