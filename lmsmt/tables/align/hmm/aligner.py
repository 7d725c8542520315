"""Training both directions to agree (Liang, Taskar and Klein 2006), and reading off the links."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.io.digests import digest
from lmsmt.base.io.spilling.spool import spool
from lmsmt.base.progress import progress
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.tables.align.aligner import Aligner, register
from lmsmt.tables.align.hmm.batches import Batch, make_batches, map_batches
from lmsmt.tables.align.hmm.checkpoint import Checkpoint
from lmsmt.tables.align.hmm.lexicon import PAIRS_AT_ONCE, Lexicon, PairCounts
from lmsmt.tables.align.hmm.models import HiddenMarkovModel, Model1
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.symmetrize import HEURISTICS, marked_links, symmetrize_flags

_SMALL_CORPUS, _STEM = 100_000, 4
_SENTENCES_AT_ONCE = 20_000

Expectation = Callable[[Model1, Model1, Batch], tuple[Tensor, Tensor]]
"""The E step: each direction's `(sentence, given, generated)` beliefs in the links of a batch."""


def plain_beliefs(forward: Model1, backward: Model1, batch: Batch) -> tuple[Tensor, Tensor]:
    """The posteriors themselves."""
    return forward.posteriors(batch), backward.posteriors(batch.flipped())


@register("hmm")
@dataclass(frozen=True)
class AlignerConfig(Aligner):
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
        super().__post_init__()
        require_choice("symmetrisation", self.symmetrize, [*HEURISTICS, "posterior"])
        require_at_least(1, model1_iterations=self.model1_iterations)
        require_at_least(0, stem=self.stem)
        require_at_least(
            0, hmm_iterations=self.hmm_iterations, smoothing=self.smoothing, same_spelling=self.same_spelling
        )
        require(0 < self.null_probability < 1, "null_probability must lie between 0 and 1.")
        require(0 < self.threshold < 1, "threshold must lie between 0 and 1.")

    def alignments(self, job: Job) -> list[Ragged]:
        return [read_off_links(*train_models(job, self), self)]


def stemmed(job: Job, config: AlignerConfig) -> Job:
    """The pairs in the words that are aligned."""
    is_small = len(job.bitext.source.values) < _SMALL_CORPUS
    letters = _STEM * is_small if config.stem is None else config.stem
    return job.respelt(*[lambda word: word.lower()[:letters]] * 2) if letters else job


def train_models(
    job: Job, config: AlignerConfig, expect: Expectation = plain_beliefs
) -> tuple[Model1, Model1, list[Batch]]:
    """The models of both directions, and the batches that they were trained on."""
    stems = stemmed(job, config)
    batches, pairs = make_batches(stems.bitext.to(job.device))
    lexicons = _lexicons(pairs, stems.vocabularies, config)
    first = [Model1(each, config.null_probability) for each in lexicons]
    then = [HiddenMarkovModel(each, config.null_probability, config.end_jump) for each in lexicons]
    rounds = [first] * config.model1_iterations + [then] * config.hmm_iterations

    sides = stems.bitext.source, stems.bitext.target
    text = (f"{hash_rows(side[rows]).sum()}" for side in sides for rows in side.chunks(PAIRS_AT_ONCE))
    sizes = (str(len(each.sentences)) for each in batches)  # They decide the order of the parameters.
    checkpoint = Checkpoint(job.directory, digest([repr(config), *text, *sizes]))
    if checkpoint.rounds:
        checkpoint.restore(rounds[checkpoint.rounds - 1])
    for done in progress(range(checkpoint.rounds, len(rounds)), "EM", "round"):
        _train_once(rounds[done], batches, expect, config)
        checkpoint.save(done + 1, rounds[done])
    forward, backward = rounds[-1]
    return forward, backward, batches


def _lexicons(pairs: Tensor, words: Vocabularies, config: AlignerConfig) -> list[Lexicon]:
    """The untrained lexicons of both directions, for the source and target words `pairs: (pair, 2)`."""
    as_target = words.source.ids_in(words.target).int().to(pairs.device)
    alike = []
    for start in range(0, len(pairs), PAIRS_AT_ONCE):
        source, target = pairs[start : start + PAIRS_AT_ONCE].T.contiguous()
        alike.append(start + pick((take(as_target, source) == target) & (target > 0)))
    counts = partial(PairCounts, len(pairs), torch.cat(alike), config.same_spelling)
    forward = Lexicon(pairs[:, 0], pairs[:, 1], counts(), config.smoothing)
    backward_counts = forward.counts if config.agreement else counts()  # Those that agree count alike.
    return [forward, Lexicon(pairs[:, 1], pairs[:, 0], backward_counts, config.smoothing)]


def read_off_links(forward: Model1, backward: Model1, batches: list[Batch], config: AlignerConfig) -> Ragged:
    """The links of all pairs of `batches`, in the order of their bitext and on the CPU."""
    return links_by_batch(batches, lambda batch: _links(forward, backward, batch, config))


def links_by_batch(batches: list[Batch], find: Callable[[Batch], Ragged]) -> Ragged:
    """The links of all pairs, in the order of the corpus. `find` gives those of one batch."""
    sentences = torch.cat([batch.sentences for batch in batches])
    with map_batches(find, batches, sentences.device) as parts:
        links = spool(progress(parts, "Links", "batch", len(batches)))
    return spool(links[rows] for rows in sentences.argsort().cpu().split(_SENTENCES_AT_ONCE))


def combine_directions(one: Tensor, other: Tensor, heuristic: str) -> Ragged:
    """The links of two `(sentence, given, generated)` flags. `other` runs from the target to the source."""
    return marked_links(symmetrize_flags(one.cpu(), other.cpu().transpose(1, 2), heuristic))


def likeliest(posteriors: Tensor) -> Tensor:
    """Mark each generated word's likeliest link, unless the null word is likelier."""
    best, given = posteriors.max(1, keepdim=True)
    linked = best > 1 - posteriors.sum(1, keepdim=True)
    return torch.zeros_like(posteriors, dtype=torch.bool).scatter_(1, given, linked)


@dataclass(frozen=True)
class _Expected:
    """What one direction learns from a batch."""

    links: Tensor  # (sentence, source, target), in either direction
    unlinked: Tensor  # (sentence, generated)
    idle: Tensor  # (sentence, given): the belief that a word generates nothing
    counts: Tensor  # The model's own.


def _expected(
    models: list[Model1], expect: Expectation, config: AlignerConfig, batch: Batch
) -> list[_Expected]:
    forward, backward = (model.counting_apart() for model in models)
    one, other = expect(forward, backward, batch)
    links, unlinked = [one, other.transpose(1, 2)], [_unlinked(one), _unlinked(other)]
    idle = unlinked[::-1]
    if config.agreement:
        links = [links[0].contiguous() * links[1].contiguous()] * 2
        if config.count_unlinked:
            unlinked = [_unlinked(links[0]), _unlinked(links[0].transpose(1, 2))]
    return list(map(_Expected, links, unlinked, idle, (forward.counts, backward.counts)))


def _train_once(
    models: list[Model1], batches: list[Batch], expect: Expectation, config: AlignerConfig
) -> None:
    """The counts are added up in the order of the batches, so any number of workers gives the same sums."""
    # Model 1 is too unsure of any link to call a word idle.
    counts_idle = config.agreement and config.count_unlinked and isinstance(models[0], HiddenMarkovModel)
    with map_batches(
        partial(_expected, models, expect, config), batches, models[0].lexicon.device
    ) as results:
        for batch, both in zip(batches, results, strict=True):
            for model, view, found in zip(models, (batch, batch.flipped()), both, strict=True):
                if model is models[0] or not config.agreement:
                    model.lexicon.observe_links(batch.pairs, found.links)
                model.lexicon.observe_unlinked(view, found.unlinked)
                if counts_idle:
                    model.lexicon.observe_idle(view, found.idle)
                model.counts += found.counts
    for model in models:
        model.update()


def _unlinked(beliefs: Tensor) -> Tensor:
    """`(sentence, generated)`: what `beliefs: (sentence, given, generated)` leave for the null word."""
    return (1 - beliefs.sum(1)).clamp(min=0)


def _links(forward: Model1, backward: Model1, batch: Batch, config: AlignerConfig) -> Ragged:
    one, other = forward.posteriors(batch, counts=False), backward.posteriors(batch.flipped(), counts=False)
    if config.symmetrize == "posterior":
        return marked_links((one + other.transpose(1, 2)) / 2 >= config.threshold)
    return combine_directions(likeliest(one), likeliest(other), config.symmetrize)
