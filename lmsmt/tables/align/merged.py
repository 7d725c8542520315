"""Several alignments, of differently spelt text (Watanabe, Tsukada and Isozaki 2006, section 3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch

from lmsmt.base.errors import require, require_choice
from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.corpus.languages import stemmer_for
from lmsmt.tables.align.aligner import register
from lmsmt.tables.align.hmm.aligner import AlignerConfig
from lmsmt.tables.align.job import Job, Spelling

_SPELLINGS = ("lower", "stem", "prefix")
_PREFIX = 4


@register("merged")
@dataclass(frozen=True)
class MergedConfig(AlignerConfig):
    """One alignment for each spelling. Phrase counts are summed over them, and a link needs a majority."""

    stem: int | None = 0
    """Leave it 0: the spellings take its place."""
    spellings: tuple[str, ...] = _SPELLINGS
    """Some of lower, stem, which is Snowball's, and prefix, which is four letters."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(bool(self.spellings), f"spellings is empty. Choose from: {', '.join(_SPELLINGS)}.")
        for name in self.spellings:
            require_choice("spelling", name, _SPELLINGS)

    def alignments(self, job: Job) -> list[Ragged]:
        jobs = (job.respelt(*(spelling(name, code) for code in job.languages)) for name in self.spellings)
        return [links for each in jobs for links in AlignerConfig.alignments(self, each)]


def spelling(name: str, language: str) -> Spelling:
    """All are in lower case. A language without a stemmer keeps its whole words."""
    if name == "prefix":
        return lambda word: word.lower()[:_PREFIX]
    stem = stemmer_for(language) if name == "stem" else str
    return lambda word: stem(word.lower())


def majority(alignments: Sequence[Ragged]) -> Ragged:
    """The links that at least half of `alignments` have."""
    if len(alignments) == 1:
        return alignments[0]
    keys = [(each.rows << 32) + (each.values[:, 0] << 16) + each.values[:, 1] for each in alignments]
    distinct, votes = torch.cat(keys).unique(return_counts=True)
    kept = take(distinct, pick(2 * votes >= len(alignments)))
    links = torch.stack([kept >> 16 & 0xFFFF, kept & 0xFFFF], dim=1)
    return Ragged.from_lengths(links, count(kept >> 32, len(alignments[0])))
