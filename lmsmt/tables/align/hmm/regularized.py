"""Posterior regularisation (Ganchev et al. 2010) that tells function words from content words
(Kamigaito, Watanabe, Takamura and Okumura 2014)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.tensors import Ragged, take
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.hmm.aligner import AlignerConfig, read_off_links, train_models
from lmsmt.tables.align.hmm.batches import Batch
from lmsmt.tables.align.hmm.models import Model1
from lmsmt.tables.align.job import Job

# How many of a link's two words are function words where the constraint fires, and whether it rewards.
CONSTRAINTS = {
    "symmetric": (None, False),
    "f2c": (1, False),
    "f2f": (2, True),
    "c2c": (0, True),
    "f2c_matching": (1, True),
}


@register("regularized")
@dataclass(frozen=True)
class RegularizedConfig(AlignerConfig):
    """Model 1 and the HMM, with the posteriors of both directions moved towards each other in each E step."""

    agreement: bool = False
    """Also count a link only as far as both directions believe in it."""
    null_probability: float = 0.2
    """The prior probability that a word has no link. Without agreement, a higher one does better."""
    constraint: str = "symmetric"
    """symmetric; f2c, against links of a function word with a content word; or f2f, c2c or f2c_matching,
    for links of such words."""
    function_share: float = 0.5
    """Function words are the most frequent ones, which make up this share of the text."""
    steps: int = 5
    """How many steps of gradient ascent find the multipliers of each pair's constraints."""
    step_size: float = 2.0
    """The step size of that gradient ascent."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("constraint", self.constraint, CONSTRAINTS)
        require(0 < self.function_share < 1, "function_share must lie between 0 and 1.")
        require_at_least(0, steps=self.steps, step_size=self.step_size)
        require(self.steps * self.step_size <= 50, "steps times step_size must be at most 50.")

    def alignments(self, job: Job) -> list[Ragged]:
        source, target = (
            function_words(side, self.function_share).to(job.device)
            for side in (job.bitext.source, job.bitext.target)
        )

        def expect(forward: Model1, backward: Model1, batch: Batch) -> tuple[Tensor, Tensor]:
            rows = batch.sentences
            kinds = source[rows].padded()[:, :, None] + target[rows].padded()[:, None]
            return project(forward, backward, batch, kinds, self)

        return [read_off_links(*train_models(job, self, expect), self)]


def function_words(text: Ragged, share: float) -> Ragged:
    """1 for the words above the highest frequency that leaves them over `share` of `text` (equation 8)."""
    counts = text.values.bincount()
    ranked = counts.sort(descending=True).values
    least = ranked[(ranked.cumsum(0) <= share * len(text.values)).sum()]
    return text.with_values((take(counts, text.values) >= least).byte())


def project(
    forward: Model1, backward: Model1, batch: Batch, kinds: Tensor, config: RegularizedConfig
) -> tuple[Tensor, Tensor]:
    """Both directions' beliefs. `kinds: (sentence, source, target)` counts each link's function words."""

    def beliefs(counts: bool) -> tuple[Tensor, Tensor]:
        factors = multipliers.exp()
        return (
            forward.posteriors(batch, factors[0], counts),
            backward.posteriors(batch.flipped(), factors[1].transpose(1, 2), counts),
        )

    kind, rewards = CONSTRAINTS[config.constraint]
    fires = torch.zeros_like(kinds, dtype=torch.bool) if kind is None else kinds == kind
    multipliers = torch.zeros(2, *kinds.shape, device=kinds.device)  # The log factors of both directions.
    for _ in range(config.steps):
        one, other = beliefs(counts=False)
        both = torch.stack([one, other.transpose(1, 2)])
        lead = both - both.flip(0)
        # Equation 3 moves both directions. Where a constraint fires, only one moves: the weaker rises to
        # the other, or the stronger falls by all of its belief (equation 6).
        special = lead.clamp(max=0) if rewards else both * (lead > 0)
        multipliers -= config.step_size * torch.where(fires, special, lead)
    return beliefs(counts=True)
