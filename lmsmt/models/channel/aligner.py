"""Model 4 as an aligner."""

from dataclasses import dataclass, field

from lmsmt.base.errors import require
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.models.channel.climbing import ClimbingConfig, train
from lmsmt.models.channel.model import UNLINKED
from lmsmt.models.channel.model4 import Model4
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.hmm.aligner import (
    AlignerConfig,
    likeliest,
    links_by_batch,
    stemmed,
    train_models,
)
from lmsmt.tables.align.hmm.batches import Batch
from lmsmt.tables.align.hmm.models import Model1
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.align.symmetrize import marked_links, symmetrize


@register("model4")
@dataclass(frozen=True)
class Model4Config(AlignerConfig):
    """IBM Model 4 in both directions, each started from the links of its HMM."""

    climbing: ClimbingConfig = field(default_factory=ClimbingConfig)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.symmetrize != "posterior", "symmetrize=posterior is for the HMM alone. Choose another.")

    def alignments(self, job: Job) -> list[Ragged]:
        forward, backward, batches = train_models(job, self)
        stems = stemmed(job, self)
        (source, target), words = (stems.bitext.source, stems.bitext.target), stems.vocabularies

        def improved(
            hmm: Model1, generated: Ragged, given: Ragged, vocabularies: Vocabularies
        ) -> list[list[int]]:
            def find(batch: Batch) -> Ragged:
                posteriors = hmm.posteriors(batch if hmm is forward else batch.flipped(), counts=False)
                return marked_links(likeliest(posteriors).transpose(1, 2))

            with job.device:
                model = Model4(vocabularies, self.climbing.classes)
            return train(
                model, AlignedBitext(generated, given, links_by_batch(batches, find)), self.climbing
            ).link.tolist()

        of_targets = improved(forward, target, source, Vocabularies(words.target, words.source))
        of_sources = improved(backward, source, target, words)
        both = (
            symmetrize(
                {(i, j) for j, i in enumerate(one) if i != UNLINKED},
                {(i, j) for i, j in enumerate(other) if j != UNLINKED},
                self.symmetrize,
            )
            for one, other in zip(of_targets, of_sources, strict=True)
        )
        return [Ragged.from_lists(both, columns=2)]
