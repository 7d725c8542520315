"""The sampler as an aligner."""

from dataclasses import dataclass

from lmsmt.align.job import Job
from lmsmt.bayesian.config import SamplerConfig
from lmsmt.tensors import Ragged


@dataclass(frozen=True)
class BayesianConfig(SamplerConfig):
    """A Pitman-Yor ITG that memorises phrase pairs. Its base measure takes the lexicon of the usual EM."""

    def alignments(self, job: Job) -> list[Ragged]:
        """It also leaves its phrase pairs in the job's directory."""
        from lmsmt.bayesian.training import train  # Numba is slow to import.

        return [train(job, self)]
