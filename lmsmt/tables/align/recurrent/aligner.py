"""From the HMMs that the networks start from, to their links."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import torch
from torch import Tensor, nn

from lmsmt.base.errors import require, require_at_least, require_choice
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count, maximum
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.hmm.aligner import (
    AlignerConfig,
    combine_directions,
    links_by_batch,
    read_off_links,
    train_models,
)
from lmsmt.tables.align.hmm.batches import Batch, with_links
from lmsmt.tables.align.hmm.lexicon import Lexicon
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import read_alignment, read_links
from lmsmt.tables.align.recurrent.network import AlignmentNetwork
from lmsmt.tables.align.recurrent.training import Objective
from lmsmt.training.batches import hold_out
from lmsmt.training.config import TrainingConfig
from lmsmt.training.loop import train

_VECTOR_LENGTH = 3.0


@register("recurrent")
@dataclass(frozen=True)
class RecurrentConfig(AlignerConfig):
    """A recurrent network for each direction. The HMMs, which have the other options, give it its start."""

    supervised: bool = False
    """Learn from the HMMs' links or from gold, and not by noise-contrastive estimation."""
    gold: Path | None = None
    """With supervised: links for the first lines of the text. A blank line teaches nothing."""
    penalty: float = 0.1
    """The weight of the distance between the word vectors of the two directions."""
    vector_size: int = 128
    """The size of the word vectors."""
    hidden: int = 32
    """The size of the state."""
    product: bool = True
    """Add the inner product of a link's two vectors to its score. The paper's model has none."""
    beam: int = 3
    """How many alignments the search keeps."""
    noise: str = "words"
    """words replaces some words of a true sentence. sentences makes up whole ones, as the paper does."""
    negatives: int = 1
    """How many such sentences each true one is set against."""
    min_probability: float = 0.001
    """The words of a made-up sentence translate one of the other side with at least this probability."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=8,
            patience=8,
            batch_size=16,
            max_updates=1000,
            learning_rate=0.005,
            schedule="linear",
            mixed_precision=False,
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(
            1, vector_size=self.vector_size, hidden=self.hidden, beam=self.beam, negatives=self.negatives
        )
        require_choice("noise", self.noise, ("words", "sentences"))
        require_at_least(0, penalty=self.penalty, min_probability=self.min_probability)
        require(self.symmetrize != "posterior", "This aligner has no posteriors. Choose another symmetrize.")
        require(self.supervised or not self.gold, "gold= is for supervised training. Add supervised=true.")

    def alignments(self, job: Job) -> list[Ragged]:
        gold = self.gold and _read_gold(self.gold, job)
        forward, backward, batches = train_models(job, self)
        lexicons = [model.lexicon for model in (forward, backward) if isinstance(model.lexicon, Lexicon)]
        links = gold or read_off_links(forward, backward, batches, self)
        pairs = with_links(batches, links)
        pairs = pairs[pick(links.lengths > 0)] if self.supervised else pairs
        require(len(pairs) > 1, "The recurrent aligner cannot learn from fewer than two pairs. Give it more.")

        torch.manual_seed(self.training.seed)
        vectors = _first_vectors(lexicons, self.vector_size)
        networks: Any = nn.ModuleList(
            AlignmentNetwork(vectors[side], vectors[1 - side], self.hidden, self.product) for side in range(2)
        )
        noise = None if self.supervised else self.noise
        candidates = [_candidates(each, self) for each in reversed(lexicons)] if noise == "sentences" else []
        held_out, examples = (pairs[rows] for rows in hold_out(len(pairs), self.training.held_out))
        objective = Objective(networks, noise, candidates, self.beam, self.negatives, self.penalty)
        train(networks, objective, examples, held_out, self.training, job.directory)

        def find(batch: Batch) -> Ragged:
            one, other = map(_marked, networks, (batch, batch.flipped()), [self.beam] * 2)
            return combine_directions(one, other, self.symmetrize)

        return [links_by_batch(batches, find)]


def _read_gold(path: Path, job: Job) -> Ragged:
    """The links of each pair. Those beyond the file have none."""
    lines = job.lines or range(len(job.bitext))
    sides = (side.lengths.tolist() for side in (job.bitext.source, job.bitext.target))
    sizes = dict(zip(lines, zip(*sides, strict=True), strict=True))
    given = len(read_links(path, job.encoding))
    links = read_alignment(path, [sizes.get(line, (2**31, 2**31)) for line in range(given)], job.encoding)
    return Ragged.from_lists((links[line] if line < given else [] for line in lines), columns=2)


def _first_vectors(lexicons: list[Lexicon], size: int) -> list[Tensor]:
    """Each word has a random direction, to which it adds those of its likely translations."""
    own = [torch.randn(int(each.given.max()) + 1, size, device=each.device) for each in lexicons]
    vectors = []
    for side, lexicon in enumerate(lexicons):
        likely = pick(lexicon.probability > 0.01)
        partners = take(own[1 - side], take(lexicons[1 - side].given, likely))
        sums = own[side].index_add(
            0, take(lexicon.given, likely), take(lexicon.probability, likely)[:, None] * partners
        )
        vectors.append(_VECTOR_LENGTH * nn.functional.normalize(sums, dim=1))
    return vectors


def _candidates(lexicon: Lexicon, config: RecurrentConfig) -> Ragged:
    """The likely translations of each word, and at least its likeliest."""
    words = int(lexicon.given.max()) + 1
    best = maximum(lexicon.given.long(), lexicon.probability, words, 0.0)
    likely = pick(lexicon.probability >= take(best, lexicon.given).clamp(max=config.min_probability))
    likely = take(likely, take(lexicon.given, likely).argsort(stable=True))
    return Ragged.from_lengths(
        take(lexicon.generated, likely).long(), count(take(lexicon.given, likely).long(), words)
    )


def _marked(network: AlignmentNetwork, batch: Batch, beam: int) -> Tensor:
    """`(sentence, given, generated)`: the links of the best path."""
    best = network.search(batch.given, batch.generated, beam)[:, :1]
    return best == torch.arange(1, batch.given.shape[1] + 1, device=best.device)[:, None]
