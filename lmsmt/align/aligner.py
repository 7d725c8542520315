"""Training both directions to agree (Liang, Taskar and Klein 2006), and reading off the links."""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.align.job import Job
from lmsmt.align.lexicon import Batch, Lexicon, make_batches
from lmsmt.align.links import Link
from lmsmt.align.models import HiddenMarkovModel, Model1
from lmsmt.align.symmetrize import HEURISTICS, symmetrize
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.progress import progress
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import count

_SMALL_CORPUS, _STEM = 100_000, 4

Expectation = Callable[[Model1, Model1, Batch], tuple[Tensor, Tensor]]
"""The E step: each direction's `(sentence, given, generated)` beliefs in the links of a batch."""


def plain_beliefs(forward: Model1, backward: Model1, batch: Batch) -> tuple[Tensor, Tensor]:
    """The posteriors themselves."""
    return forward.posteriors(batch), backward.posteriors(batch.flipped())


@dataclass(frozen=True)
class AlignerConfig:
    """Model 1 and then the HMM, in both directions."""

    model1_iterations: int = 5
    """Rounds of EM with Model 1."""
    hmm_iterations: int = 5
    """Rounds of EM with the HMM, which follow."""
    agreement: bool = True
    """Count a link only as far as both directions believe in it."""
    null_probability: float = 0.1
    """The prior probability that a word has no link."""
    smoothing: float = 1e-4
    """The count added to every word pair."""
    same_spelling: float = 1.0
    """The count added to pairs that are spelt alike, such as names and numbers."""
    stem: int | None = None
    """Align words by this many first letters, lower-cased, or with 0 whole. Unset, it is 4 for a corpus of
    under 100,000 source words, and else 0."""
    symmetrize: str = "grow-diag-final-and"
    """intersection, union, grow, grow-diag, grow-diag-final, grow-diag-final-and, or posterior."""
    threshold: float = 0.5
    """The mean posterior of both directions that a link needs under symmetrize=posterior."""
    end_jump: bool = True
    """Let the HMM learn how far from the end of a sentence the last link lies. This keeps closing
    punctuation from being linked to frequent words."""
    count_unlinked: bool = True
    """Under agreement, count each time that a word goes without a link against its translations. A particle
    that is seldom translated then attracts no links."""

    def __post_init__(self) -> None:
        require_choice("symmetrisation", self.symmetrize, [*HEURISTICS, "posterior"])
        require_at_least(1, model1_iterations=self.model1_iterations)
        require_at_least(0, stem=self.stem)
        require_at_least(
            0, hmm_iterations=self.hmm_iterations, smoothing=self.smoothing, same_spelling=self.same_spelling
        )
        require(0 < self.null_probability < 1, "null_probability must lie between 0 and 1.")
        require(0 < self.threshold < 1, "threshold must lie between 0 and 1.")

    def alignments(self, job: Job) -> list[Ragged]:
        """What every aligner offers: the links of each pair, on the CPU. Most give one alignment."""
        return [read_off_links(*train_models(job, self), self)]


def train_models(
    job: Job, config: AlignerConfig, expect: Expectation = plain_beliefs
) -> tuple[Model1, Model1, list[Batch]]:
    """The models of both directions, and the batches that they were trained on."""
    is_small = len(job.bitext.source.values) < _SMALL_CORPUS
    letters = _STEM * is_small if config.stem is None else config.stem
    stems = job.respelt(*[lambda word: word.lower()[:letters]] * 2) if letters else job
    batches, pairs = make_batches(stems.bitext.to(job.device))
    words = stems.vocabularies
    spelt_alike = take(words.source.ids_in(words.target).to(job.device), pairs[:, 0]) == pairs[:, 1]
    lexicons = [
        Lexicon(each, config.same_spelling * spelt_alike.float(), config.smoothing)
        for each in (pairs, pairs.flip(1))
    ]

    def train(forward: Model1, backward: Model1, iterations: int) -> None:
        for _ in progress(range(iterations), type(forward).__name__, "round"):
            _train_once(forward, backward, batches, expect, config)

    forward, backward = (Model1(each, config.null_probability) for each in lexicons)
    train(forward, backward, config.model1_iterations)
    if config.hmm_iterations:
        forward, backward = (
            HiddenMarkovModel(each, config.null_probability, config.end_jump) for each in lexicons
        )
        train(forward, backward, config.hmm_iterations)
    return forward, backward, batches


def read_off_links(forward: Model1, backward: Model1, batches: list[Batch], config: AlignerConfig) -> Ragged:
    """The links of all pairs of `batches`, in the order of their bitext and on the CPU."""
    return links_by_batch(batches, lambda batch: _links(forward, backward, batch, config))


def links_by_batch(batches: list[Batch], find: Callable[[Batch], list[list[Link]]]) -> Ragged:
    """The same for any way to `find` the links of a batch."""
    parts = [Ragged.from_lists(find(batch), columns=2) for batch in progress(batches, "Links", "batch")]
    return Ragged.concatenate(parts)[torch.cat([batch.sentences for batch in batches]).argsort().cpu()]


def combine_directions(one: Tensor, other: Tensor, heuristic: str) -> list[list[Link]]:
    """Both are `(sentence, given, generated)` flags, and `other` runs from the target to the source."""
    directions = _as_lists(one), _as_lists(other.transpose(1, 2))
    return [symmetrize(set(a), set(b), heuristic) for a, b in zip(*directions, strict=True)]


def likeliest(posteriors: Tensor) -> Tensor:
    """Mark each generated word's likeliest link, unless the null word is likelier."""
    best, given = posteriors.max(1, keepdim=True)
    linked = best > 1 - posteriors.sum(1, keepdim=True)
    return torch.zeros_like(posteriors, dtype=torch.bool).scatter_(1, given, linked)


def _train_once(
    forward: Model1, backward: Model1, batches: list[Batch], expect: Expectation, config: AlignerConfig
) -> None:
    counts_unlinked = config.agreement and config.count_unlinked
    for batch in batches:
        views, beliefs = (batch, batch.flipped()), expect(forward, backward, batch)
        for model, view, own, other in zip((forward, backward), views, beliefs, beliefs[::-1], strict=True):
            links = own * other.transpose(1, 2) if config.agreement else own
            model.lexicon.observe(view, links, _unlinked(links if counts_unlinked else own))
            if counts_unlinked and isinstance(model, HiddenMarkovModel):  # Model 1 is too unsure of any link.
                model.lexicon.observe_idle(view, _unlinked(other))
    forward.update()
    backward.update()


def _unlinked(beliefs: Tensor) -> Tensor:
    """`(sentence, generated)`: what `beliefs: (sentence, given, generated)` leave for the null word."""
    return (1 - beliefs.sum(1)).clamp(min=0)


def _links(forward: Model1, backward: Model1, batch: Batch, config: AlignerConfig) -> list[list[Link]]:
    one, other = plain_beliefs(forward, backward, batch)
    if config.symmetrize == "posterior":
        return _as_lists((one + other.transpose(1, 2)) / 2 >= config.threshold)
    return combine_directions(likeliest(one), likeliest(other), config.symmetrize)


def _as_lists(marked: Tensor) -> list[list[Link]]:
    """The links that `marked: (sentence, source, target)` holds."""
    found = marked.nonzero()
    rows = Ragged.from_lengths(found[:, 1:], count(found[:, 0], len(marked)))
    return [[(i, j) for i, j in row] for row in rows.tolist()]
