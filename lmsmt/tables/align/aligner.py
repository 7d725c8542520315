"""What all aligners have in common, and the aligners by name."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from lmsmt.base.errors import LmsmtError, require
from lmsmt.base.registry import OptionRegistry
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.factors import require_factors
from lmsmt.tables.align.job import Job
from lmsmt.tables.align.links import distinct_positions


@dataclass(frozen=True, kw_only=True)
class Aligner:
    """A word aligner. Subclass it as a frozen dataclass of options, and write `align`."""

    factors: tuple[str, ...] = ("surface",)
    """Which of the factors of a side are aligned, if data.source_factors or data.target_factors gives it
    any."""

    def __post_init__(self) -> None:
        require_factors("factors", self.factors)

    def align(self, job: Job) -> Iterable[Iterable[Sequence[int]]]:
        """For each sentence pair of `job`, its links as `(source position, target position)`, from 0."""
        raise LmsmtError(f"{type(self).__name__} has no method align(job). Write one.")

    def alignments(self, job: Job) -> list[Ragged]:
        """One or more alignments on the CPU, each with the sorted links of every pair.

        By default it is the checked result of `align`. An aligner that works on tensors overrides this.
        """
        method, found = f"{type(self).__name__}.align", self.align(job)
        require(isinstance(found, Iterable), f"{method} must return a list of links for each sentence pair.")
        pairs = [distinct_positions(each, 2, method, "(source, target)") for each in found]
        require(
            len(pairs) == len(job.bitext),
            f"{method} gave links for {len(pairs)} of {len(job.bitext)} sentence pairs. Give one list for "
            "each, even if it is empty.",
        )
        sizes = zip(job.bitext.source.lengths.tolist(), job.bitext.target.lengths.tolist(), strict=True)
        for number, (links, (source_size, target_size)) in enumerate(zip(pairs, sizes, strict=True)):
            for i, j in links:
                if not (0 <= i < source_size and 0 <= j < target_size):
                    raise LmsmtError(
                        f"{method} gave the link ({i}, {j}) for pair {number}, which has {source_size} and "
                        f"{target_size} tokens. Put the source position first, and count from 0."
                    )
        return [Ragged.from_lists(pairs, columns=2)]


ALIGNERS: OptionRegistry[Aligner] = OptionRegistry("aligner", Aligner)

register = ALIGNERS.register
