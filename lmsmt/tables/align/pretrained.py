"""Word links from a pretrained multilingual encoder (Dou and Neubig 2021), joined with the HMM's."""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_at_least
from lmsmt.base.io.digests import NameOrFolder
from lmsmt.base.tensors import Ragged, take
from lmsmt.corpus.bitext import Bitext
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.hmm.aligner import (
    AlignerConfig,
    combine_directions,
    links_by_batch,
    train_models,
)
from lmsmt.tables.align.hmm.batches import Batch
from lmsmt.tables.align.hmm.models import Model1
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.symmetrize import marked_links
from lmsmt.training.batches import hold_out
from lmsmt.training.config import TrainingConfig
from lmsmt.training.loop import train
from lmsmt.training.precision import mixed_precision
from lmsmt.training.pretrained.encoding import EncoderConfig, WordEncoder
from lmsmt.training.pretrained.hub import require_transformers

_BERT = NameOrFolder("google-bert/bert-base-multilingual-cased")


@register("pretrained")
@dataclass(frozen=True)
class PretrainedConfig(AlignerConfig):
    """Each word chooses among those of the other side by a softmax over cosines, and the HMM has a say."""

    encoder: EncoderConfig = field(default_factory=lambda: EncoderConfig(_BERT, layer=8, step_share=1.0))
    """With encoder.tuned_layers above 0, it is first fine-tuned on its own links of the corpus."""
    bonus: float = 0.06
    """The HMMs' mean posterior of a link is multiplied by this, and added to its cosine."""
    sharpness: float = 25.0
    """The factor on a link's score, the cosine plus the HMM's share, in the softmax."""
    symmetrize: str = "posterior"
    """posterior, intersection, union, grow, grow-diag, grow-diag-final or grow-diag-final-and."""
    threshold: float = 0.4
    """The probability that a link needs: under posterior the mean of both directions, and else in one."""
    sentences: int = 10_000
    """The most sentence pairs that fine-tuning takes."""
    training: TrainingConfig = field(
        default_factory=lambda: TrainingConfig(
            epochs=1, batch_size=16, learning_rate=1e-4, schedule="linear", clip=1.0
        )
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, bonus=self.bonus, sharpness=self.sharpness)
        require_at_least(2, sentences=self.sentences)
        require_transformers()

    def alignments(self, job: Job) -> list[Ragged]:
        aligner = _Aligner(self, job, WordEncoder.fetch(self.encoder).to(job.device))
        forward, backward, batches = train_models(job, self)

        def find(symmetrize: str) -> Ragged:
            return links_by_batch(batches, lambda batch: aligner.links(batch, forward, backward, symmetrize))

        if self.encoder.tuned_layers:
            aligner.learn(AlignedBitext(job.bitext.source, job.bitext.target, find("intersection")))
        return [find(self.symmetrize)]


@dataclass(frozen=True)
class _Aligner:
    config: PretrainedConfig
    job: Job
    encoder: WordEncoder

    @torch.no_grad()
    def links(self, batch: Batch, forward: Model1, backward: Model1, symmetrize: str) -> Ragged:
        one, other = (
            forward.posteriors(batch, counts=False),
            backward.posteriors(batch.flipped(), counts=False),
        )
        pairs = self.job.bitext[batch.sentences.cpu()].to(self.job.device)
        with mixed_precision(self.job.device, self.config.training.mixed_precision):
            beliefs = self._log_beliefs(pairs, self.config.bonus * (one + other.transpose(1, 2)) / 2)
        (one, other), threshold = map(torch.exp, beliefs), self.config.threshold
        if symmetrize == "posterior":
            return marked_links((one + other) / 2 > threshold)
        return combine_directions(one > threshold, other.mT > threshold, symmetrize)

    def learn(self, corpus: AlignedBitext) -> None:
        """Teach the encoder the sure links, and with them what the HMM has learnt from this corpus."""
        require(len(corpus) > 1, "Fine-tuning needs more than one sentence pair. Set tuned_layers=0.")
        training = self.config.training
        torch.manual_seed(training.seed)
        corpus = corpus[torch.randperm(len(corpus), device="cpu")[: self.config.sentences]]
        held_out, examples = (corpus[rows] for rows in hold_out(len(corpus), training.held_out))
        train(self.encoder, self._loss, examples, held_out, training, self.job.directory)

    def _loss(self, pairs: AlignedBitext) -> Tensor:
        (source, target), links = pairs.links.values.T, pairs.links
        one, other = (each[links.rows, source, target] for each in self._log_beliefs(pairs, 0.0))
        return links.sum(-(one + other) / take(links.lengths, links.rows))

    def _log_beliefs(self, pairs: Bitext, bonus: Tensor | float) -> tuple[Tensor, Tensor]:
        """Two `(pair, source, target)` tables: each target word's choice, and each source word's."""
        vectors, present, words = [], [], self.job.vocabularies
        for side, vocabulary in ((pairs.source, words.source), (pairs.target, words.target)):
            (states,) = self.encoder([[each] for each in vocabulary.decode(side)], side.values.device)
            vectors.append(side.with_values(torch.nn.functional.normalize(states)).padded())
            present.append(side.padded() > 0)
        is_padding = ~(present[0][:, :, None] & present[1][:, None, :])
        scores = self.config.sharpness * ((vectors[0] @ vectors[1].transpose(1, 2)).float() + bonus)
        scores = scores.masked_fill(is_padding, -1e9)
        one, other = (scores.log_softmax(side).masked_fill(is_padding, -torch.inf) for side in (1, 2))
        return one, other
