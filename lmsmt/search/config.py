"""The options of the search."""

from dataclasses import dataclass

from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.scratch import Megabytes

MAX_NBEST = 10_000
_MAX_CANDIDATES = 10_000_000


def require_list_size(least: int, **options: int | None) -> None:
    """Refuse any of the named sizes of n-best lists that is set and out of bounds."""
    require_at_least(least, **options)
    for name, size in options.items():
        require((size or 0) <= MAX_NBEST, f"{name} is {size}, and the limit is {MAX_NBEST}. Ask for fewer.")


@dataclass(frozen=True)
class SearchConfig:
    """How much of the space of derivations is searched."""

    beam: int = 12
    """Histogram pruning: the most hypotheses kept for a source span."""
    candidates: int | None = None
    """Cube pruning: the most merges scored in full for a span. Unset, it is five times the beam, or
    three times without focus."""
    focus: bool = True
    """Rank overlapping spans of one width by promise, and give that of rank r only 1/r of the candidates."""
    final_factor: int = 3
    """How many times more candidates the spans get that leave out at most two words of their sentence."""
    threshold: float | None = None
    """Threshold pruning: how far below a span's best a hypothesis may score."""
    dynamic_threshold: bool = False
    """Tighten the threshold as a span covers more of its sentence."""
    lm_threshold: bool = False
    """Apply the threshold to scores that include the language model's view of the likely neighbours."""
    recombination: str = "state"
    """state keeps the best of the hypotheses that no feature can tell apart. unicity does so for equal words
    alone, sum also adds up their probabilities, and none keeps them all."""
    sharpness: float = 10.0
    """Under recombination=sum, scores are multiplied by this to give log probabilities."""
    options: int = 20
    """The most translations read from the table for one source phrase."""
    max_inversion: int | None = 20
    """The most source words that an inversion may span: 0 is monotone, and null is the whole ITG."""
    punctuation: bool = False
    """Let no inversion span a comma, a full stop or a like mark."""
    max_length: int = 200
    """Longer sentences are cut at punctuation and translated in pieces."""
    rescore: int = 100
    """How many translations are ranked again when a feature scores only whole ones, or under tuner=local."""
    memory: Megabytes = Megabytes(400)
    """About how much one batch may take, in MB or as 4GB. Each thread has a batch; a GPU wants gigabytes."""

    def __post_init__(self) -> None:
        require_at_least(
            1,
            beam=self.beam,
            candidates=self.candidates,
            final_factor=self.final_factor,
            options=self.options,
        )
        require_at_least(1, max_length=self.max_length, memory=self.memory)
        require_list_size(1, rescore=self.rescore)
        require(
            max(self.beam, self.candidate_count * self.final_factor) <= _MAX_CANDIDATES,
            f"beam, and candidates times final_factor, must be at most {_MAX_CANDIDATES:,}.",
        )
        require_at_least(0, threshold=self.threshold, max_inversion=self.max_inversion)
        require_choice("recombination", self.recombination, ("state", "unicity", "sum", "none"))
        require(self.sharpness > 0, "sharpness must be above 0.")
        require(
            self.threshold is not None or not (self.dynamic_threshold or self.lm_threshold),
            "dynamic_threshold and lm_threshold refine threshold pruning. Set search.threshold too.",
        )

    @property
    def candidate_count(self) -> int:
        """`candidates`, or its default."""
        return self.candidates or (5 if self.focus else 3) * self.beam
