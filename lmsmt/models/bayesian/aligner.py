"""The sampler as an aligner."""

from dataclasses import dataclass

from lmsmt.base.tensors import Ragged
from lmsmt.models.bayesian.config import SamplerConfig
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.job import Job


@register("bayesian")
@dataclass(frozen=True)
class BayesianConfig(SamplerConfig):
    """A Pitman-Yor ITG that memorises phrase pairs. Its base measure takes the lexicon of the usual EM."""

    def alignments(self, job: Job) -> list[Ragged]:
        """The links of the sample. The memorised phrase pairs are left in the job's directory."""
        from lmsmt.models.bayesian.training import train  # Numba is slow to import.

        return [train(job, self)]
