"""The options of the Bayesian aligner."""

from dataclasses import dataclass
from importlib.util import find_spec

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.tables.align.hmm.aligner import AlignerConfig

MODELS = ("hier", "flat", "hlen")
MAX_LENGTH = 120  # The chart has a place for every pair of spans.


@dataclass(frozen=True)
class SamplerConfig(AlignerConfig):
    """The model, its base measure, and the beam."""

    model: str = "hier"
    """hier memorises phrases of every size, flat only the smallest, and hlen has a process for each
    length."""
    iterations: int = 8
    """How often each sentence pair is sampled."""
    samples: int = 1
    """How many of the last iterations the phrase table averages."""
    widen: int | None = None
    """Also keep a memorised pair with unlinked words at its edges, if the links give it so many times."""
    phrase_length: int = 7
    """The most words on either side of a pair that is memorised."""
    base_length: int = 3
    """The most on either side of a pair that Model 1 generates."""
    mean_length: float = 0.01
    """The mean of the Poisson prior on the words of a side."""
    free_words: int = 1
    """How many words of a side that prior does not count: 1, or 0 as in the paper."""
    unaligned: float = 0.01
    """The prior probability that a new pair has an empty side."""
    cooccurrence: bool = False
    """Mix the base measure with how often two substrings occur in the same sentence pairs."""
    beam: float = 1e-4
    """A span is dropped if its probability is below this share of the best one of its size."""
    histogram: int = 100
    """The most spans of one size that are kept."""
    look_ahead: bool = True
    """Multiply those probabilities by an estimate for the rest of the sentence pair."""
    max_length: int = 100
    """A pair with more words on one side is not sampled, and gets the links of the HMM."""
    seed: int = 1
    """For the sampler."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("model", self.model, MODELS)
        require_at_least(
            1, iterations=self.iterations, histogram=self.histogram, base_length=self.base_length
        )
        require_at_least(self.base_length, phrase_length=self.phrase_length)
        require_at_least(0, seed=self.seed)
        require_at_least(1, widen=self.widen)
        require(1 <= self.samples <= self.iterations, "samples must lie between 1 and iterations.")
        require(1 <= self.max_length <= MAX_LENGTH, f"max_length must lie between 1 and {MAX_LENGTH}.")
        require(self.free_words in (0, 1), "free_words must be 0 or 1.")
        require(0 <= self.beam < 1, "beam must be at least 0 and below 1.")
        require(
            0 < self.unaligned < 1 and self.mean_length > 0,
            "unaligned must lie between 0 and 1, and mean_length above 0.",
        )
        require(
            find_spec("numba") is not None,
            "The Bayesian sampler needs Numba. Run pip install 'lmsmt[compiled]'.",
        )
