"""Training both directions to agree (Liang, Taskar and Klein 2006), and reading off the links."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.align.lexicon import Batch, Lexicon, make_batches
from lmsmt.align.links import Link
from lmsmt.align.models import HiddenMarkovModel, Model1
from lmsmt.align.symmetrize import HEURISTICS, symmetrize
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import MARKERS, Vocabularies, Vocabulary
from lmsmt.io.errors import require, require_at_least, require_choice
from lmsmt.io.progress import progress
from lmsmt.tensors import Ragged, take
from lmsmt.tensors.groups import count


@dataclass(frozen=True)
class AlignerConfig:
    """How words are aligned."""

    model1_iterations: int = 5
    """Rounds of EM with Model 1."""
    hmm_iterations: int = 5
    """Rounds of EM with the HMM, which follow."""
    agreement: bool = True
    """Count a link only as far as both directions believe in it."""
    null_probability: float = 0.2
    """The prior probability that a word has no link."""
    smoothing: float = 1e-4
    """The count added to every word pair."""
    same_spelling: float = 1.0
    """The count added to pairs that are spelt alike, such as names and numbers."""
    stem: int | None = None
    """Align words by this many first letters, lower-cased. It helps small corpora."""
    symmetrize: str = "grow-diag-final-and"
    """intersection, union, grow, grow-diag, grow-diag-final, grow-diag-final-and, or posterior."""
    threshold: float = 0.5
    """The mean posterior of both directions that a link needs under symmetrize=posterior."""

    def __post_init__(self) -> None:
        require_choice("symmetrisation", self.symmetrize, [*HEURISTICS, "posterior"])
        require_at_least(1, model1_iterations=self.model1_iterations, stem=self.stem)
        require_at_least(
            0, hmm_iterations=self.hmm_iterations, smoothing=self.smoothing, same_spelling=self.same_spelling
        )
        require(0 < self.null_probability < 1, "null_probability must lie between 0 and 1.")
        require(0 < self.threshold < 1, "threshold must lie between 0 and 1.")


def align(bitext: Bitext, vocabularies: Vocabularies, config: AlignerConfig, device: torch.device) -> Ragged:
    """The links of each pair, on the CPU. No side may be empty."""
    source, source_words = _stems(bitext.source, vocabularies.source, config.stem)
    target, target_words = _stems(bitext.target, vocabularies.target, config.stem)
    batches, pairs = make_batches(Bitext(source, target).to(device))
    spelt_alike = take(source_words.ids_in(target_words).to(device), pairs[:, 0]) == pairs[:, 1]
    lexicons = [
        Lexicon(each, config.same_spelling * spelt_alike.float(), config.smoothing)
        for each in (pairs, pairs.flip(1))
    ]

    models: list[Model1] = []
    for kind, iterations in ((Model1, config.model1_iterations), (HiddenMarkovModel, config.hmm_iterations)):
        if iterations:
            models = [kind(lexicon, config.null_probability) for lexicon in lexicons]
        for _ in progress(range(iterations), kind.__name__, "round"):
            _train_once(models[0], models[1], batches, config.agreement)
    return read_off_links(models[0], models[1], batches, config)


def read_off_links(forward: Model1, backward: Model1, batches: list[Batch], config: AlignerConfig) -> Ragged:
    """The links of all pairs of `batches`, in the order of their bitext and on the CPU."""
    links: dict[int, list[Link]] = {}
    for batch in progress(batches, "Links", "batch"):
        links.update(zip(batch.sentences.tolist(), _links(forward, backward, batch, config), strict=True))
    return Ragged.from_lists((links[sentence] for sentence in range(len(links))), columns=2)


def _stems(sentences: Ragged, vocabulary: Vocabulary, letters: int | None) -> tuple[Ragged, Vocabulary]:
    if letters is None:
        return sentences, vocabulary
    spelling = [word.lower()[:letters] for word in vocabulary.words]
    stems = Vocabulary(dict.fromkeys(spelling[len(MARKERS) :]))
    return sentences.with_values(
        take(sentences.values.new_tensor(stems.ids(spelling)), sentences.values)
    ), stems


def _train_once(forward: Model1, backward: Model1, batches: list[Batch], agreement: bool) -> None:
    for batch in batches:
        views = batch, batch.flipped()
        beliefs = forward.posteriors(views[0]), backward.posteriors(views[1])
        for model, view, own, other in zip((forward, backward), views, beliefs, beliefs[::-1], strict=True):
            links = own * other.transpose(1, 2) if agreement else own
            model.lexicon.observe(view, links, (1 - own.sum(1)).clamp(min=0))
    forward.update()
    backward.update()


def _links(forward: Model1, backward: Model1, batch: Batch, config: AlignerConfig) -> list[list[Link]]:
    one, other = forward.posteriors(batch), backward.posteriors(batch.flipped())
    if config.symmetrize == "posterior":
        return _as_lists((one + other.transpose(1, 2)) / 2 >= config.threshold)
    directions = _as_lists(_likeliest(one)), _as_lists(_likeliest(other).transpose(1, 2))
    return [symmetrize(set(a), set(b), config.symmetrize) for a, b in zip(*directions, strict=True)]


def _likeliest(posteriors: Tensor) -> Tensor:
    """Mark each generated word's likeliest link, unless the null word is likelier."""
    best, given = posteriors.max(1, keepdim=True)
    linked = best > 1 - posteriors.sum(1, keepdim=True)
    return torch.zeros_like(posteriors, dtype=torch.bool).scatter_(1, given, linked)


def _as_lists(marked: Tensor) -> list[list[Link]]:
    """The links that `marked: (sentence, source, target)` holds."""
    found = marked.nonzero()
    rows = Ragged.from_lengths(found[:, 1:], count(found[:, 0], len(marked)))
    return [[(i, j) for i, j in row] for row in rows.tolist()]
