"""The phrase pairs of Pitman-Yor processes, and the tables that they give alone or in a chain."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.io.storage import load_record
from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.tables.phrases.combining import Union, shares_of
from lmsmt.tables.phrases.scoring import promise_of
from lmsmt.tables.phrases.table import PhraseTable, Translations

MEMORY_FILE = "memory.safetensors"
COLUMNS = 6
"""The four usual scores, the joint probability, and the mean posterior of the spans that a pair came from."""


@dataclass(frozen=True)
class Memory(Record):
    """A pair's probability is `mass + novel`. With c customers at t tables, of C and T in all, a discount d
    and a strength s, the mass is (c - dt) / (C + s), and the fallback is (s + dT) / (C + s)."""

    source: Ragged
    target: Ragged
    links: Ragged
    lexical: Tensor  # (pair, 2): both lexical weights
    customers: Tensor  # (pair,)
    mass: Tensor  # (pair,)
    novel: Tensor  # (pair,): its probability under the base measure, times the fallback
    posterior: Tensor  # (pair,)
    fallback: Tensor  # (pair,): the same for all

    @classmethod
    def load(cls, alignment: Path, max_length: int) -> "Memory":
        """The pairs that are short enough, of those that the aligner left in its stage."""
        memory = load_record(alignment / MEMORY_FILE, cls)
        memory = memory[pick(memory.source.lengths.maximum(memory.target.lengths) <= max_length)]
        require(len(memory) > 0, "The sampler found no phrase pair. Check aligner.max_length, and the text.")
        return memory

    def table(self) -> PhraseTable:
        """The phrase table of these pairs, whose conditional probabilities follow from the joint ones."""
        joint = self.mass + self.novel
        backward, forward = shares_of(joint, self.target), shares_of(joint, self.source)
        columns = [backward, self.lexical[:, 0], forward, self.lexical[:, 1], joint, self.posterior.double()]
        scores = torch.stack(columns, dim=1).log().float()
        translations = Translations(self.target, self.links, scores, self.customers)
        return PhraseTable.build(self.source, translations, promise_of(scores[:, :4]))


def average(samples: Sequence[Memory]) -> Memory:
    """A sample without a pair gives it no probability. The other scores are means of those that have it."""
    if len(samples) == 1:
        return samples[0]
    whole, union, merged = _united(samples)
    mass, novel = (union.sum(each) / len(samples) for each in (whole.mass, whole.novel))
    customers = -(-merged.customers // len(samples))
    return replace(
        merged, customers=customers, mass=mass, novel=novel, fallback=0 * mass + whole.fallback.mean()
    )


def chain(domains: Sequence[Memory]) -> Memory:
    """Each process takes the next as its base measure (Zhu, Watanabe, Sumita and Zhao 2013, equation 4).

    The chain ends with the base probability that a pair has in the last domain that knows it.
    """
    whole, union, merged = _united(domains)
    fallbacks = torch.stack([each.fallback[0] for each in domains])
    reaching = fallbacks.cumprod(0) / fallbacks  # The probability of coming to each domain.
    mass = union.sum(
        whole.mass * reaching.repeat_interleave(torch.tensor(list(map(len, domains)), device="cpu"))
    )
    base = take(whole.novel / whole.fallback, union.last)
    return replace(merged, mass=mass, novel=fallbacks.prod() * base, fallback=0 * mass + fallbacks.prod())


def _united(parts: Sequence[Memory]) -> tuple[Memory, Union, Memory]:
    """All rows, their distinct pairs, and those with their customers added up and their other scores
    averaged."""
    whole = Memory.concatenate(parts)
    union = Union(whole.source, whole.target)
    lexical, posterior = union.mean(whole.lexical), union.mean(whole.posterior)
    return (
        whole,
        union,
        replace(
            whole[union.first], lexical=lexical, posterior=posterior, customers=union.sum(whole.customers)
        ),
    )
