"""The options of the search."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.io.scratch import Megabytes
from lmsmt.contract.placement import Search
from lmsmt.contract.prefixes import DIRECTIONS, LEFT_TO_RIGHT

ORDERS = ("forest", "monotone", "skip", "itg", "free", "spans")
_WITH_TREES = (None, "forest", "itg")
BOTH = "both"
MAX_NBEST = 10_000
_MAX_CANDIDATES = 10_000_000
_USUAL_CANDIDATES = 60
_MAX_SKIPS = 3


def require_list_size(least: int, **options: int | None) -> None:
    """Refuse any of the named sizes of n-best lists that is set and out of bounds."""
    require_at_least(least, **options)
    for name, size in options.items():
        require((size or 0) <= MAX_NBEST, f"{name} is {size}, and the limit is {MAX_NBEST}. Ask for fewer.")


@dataclass(frozen=True)
class StackConfig:
    """The search that builds translations from one end, and in which recurrent models take part."""

    order: str | None = None
    """What may come next. forest follows the chart's pruned forest. monotone, skip, itg and free do without
    the chart, and so does spans, which is for rules with gaps. Unset, the chart alone searches."""
    direction: str = LEFT_TO_RIGHT
    """left_to_right or right_to_left, over the translation. With order=free, both starts at either end."""
    beam: int | None = None
    """The most hypotheses kept for a number of covered words. Unset, it is ten times search.beam."""
    candidates: int | None = None
    """The most next phrases that the hypotheses of such a bin try together. Unset, five times that beam."""
    prefixes: int | None = None
    """The most distinct prefixes in a bin, which decides the work of the networks. Unset, search.beam."""
    skips: int = 1
    """With order=skip: how many source phrases may wait to be translated later."""
    merge_words: bool = False
    """With direction=both: where the halves end and start with the same word, also try it once for both."""

    def __post_init__(self) -> None:
        if self.order is not None:
            require_choice("order", self.order, ORDERS)
        require_choice("direction", self.direction, (*DIRECTIONS, BOTH))
        require(self.direction != BOTH or self.order == "free", "direction=both needs order=free.")
        require(self.direction == BOTH or not self.merge_words, "merge_words needs direction=both.")
        require_at_least(1, beam=self.beam, candidates=self.candidates, prefixes=self.prefixes)
        require(
            not self.expands_spans or self.direction == LEFT_TO_RIGHT,
            "order=spans goes only from left to right.",
        )
        require_at_least(0, skips=self.skips)
        require(self.skips <= _MAX_SKIPS, f"skips must be at most {_MAX_SKIPS}. For more, use order=free.")

    @property
    def expands_spans(self) -> bool:
        """Whether the search applies rules with gaps from left to right."""
        return self.order == "spans"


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
    marginal_threshold: float | None = 11.0
    """A quick first pass closes the spans whose best translation lies this far below the best of all, and
    limits the others. It counts in the language models' log probabilities, and grows with the candidates."""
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
    """Totals are multiplied by this to give log probabilities, for recombination=sum and for marginals."""
    options: int = 20
    """The most translations read from the table for one source phrase."""
    max_inversion: int | None = 20
    """The most source words that an inversion may span: 0 is monotone, and null is the whole ITG. Under
    stack.order=free it is the longest jump."""
    punctuation: bool = False
    """Let no inversion span a comma, a full stop or a like mark."""
    max_length: int = 200
    """Longer sentences are cut at punctuation and translated in pieces."""
    rescore: int = 100
    """How many translations are ranked again when a feature scores only whole ones, or under tuner=local."""
    memory: Megabytes | None = None
    """About how much one batch may take, in MB or as 4GB. Unset, it is 400 for each thread of a CPU, and up
    to half of the free memory of a GPU."""
    stack: StackConfig = field(default_factory=StackConfig)
    rule_span: int = 15
    """The most source words that the chart applies a rule with gaps to."""

    def __post_init__(self) -> None:
        require_at_least(
            1,
            beam=self.beam,
            candidates=self.candidates,
            final_factor=self.final_factor,
            options=self.options,
        )
        require_at_least(1, max_length=self.max_length, memory=self.memory)
        require_at_least(2, rule_span=self.rule_span)
        require_list_size(1, rescore=self.rescore)
        require(
            max(self.beam, self.candidate_count * self.final_factor) <= _MAX_CANDIDATES,
            f"beam, and candidates times final_factor, must be at most {_MAX_CANDIDATES:,}.",
        )
        require(
            self.direction is None or max(self.bin_size, self.bin_candidates) <= _MAX_CANDIDATES,
            f"stack.beam and stack.candidates must be at most {_MAX_CANDIDATES:,}.",
        )
        require_at_least(
            0,
            marginal_threshold=self.marginal_threshold,
            threshold=self.threshold,
            max_inversion=self.max_inversion,
        )
        require_choice("recombination", self.recombination, ("state", "unicity", "sum", "none"))
        require(self.sharpness > 0, "sharpness must be above 0.")
        require(
            self.threshold is not None or not (self.dynamic_threshold or self.lm_threshold),
            "dynamic_threshold and lm_threshold refine threshold pruning. Set search.threshold too.",
        )

    def for_placing(self, has_gaps: bool = False) -> Search:
        """What `place` must know of this search, over a table that may hold rules with gaps or not."""
        return Search(
            order=self.stack.order,
            direction=self.direction,
            has_chart=self.stack.order in (None, "forest"),
            builds_trees=self.stack.order in _WITH_TREES,
            expands_spans=self.stack.expands_spans,
            has_gaps=has_gaps,
        )

    def margin(self, weight: float) -> float | None:
        """`marginal_threshold` as a difference of scores, given the `weight` of what the first pass misses.

        It grows with the root of the candidates, so that a wide enough search still prunes nothing. If that
        pass misses nothing, there is no scale for a margin, and so none.
        """
        if self.marginal_threshold is None or not weight:
            return None
        return self.marginal_threshold * weight * (self.candidate_count / _USUAL_CANDIDATES) ** 0.5

    @property
    def candidate_count(self) -> int:
        """The pop limit of a cell: `candidates`, or its default."""
        return self.candidates or (5 if self.focus else 3) * self.beam

    @property
    def direction(self) -> str | None:
        """The direction of the stack search, or None if the chart alone searches."""
        return self.stack.direction if self.stack.order else None

    @property
    def bin_size(self) -> int:
        """The most hypotheses in a bin: `stack.beam`, or its default."""
        return self.stack.beam or 10 * self.beam

    @property
    def bin_candidates(self) -> int:
        """The most moves that a bin tries: `stack.candidates`, or its default."""
        return self.stack.candidates or 5 * self.bin_size

    @property
    def bin_prefixes(self) -> int:
        """The most distinct prefixes in a bin: `stack.prefixes`, or its default."""
        return self.stack.prefixes or self.beam
