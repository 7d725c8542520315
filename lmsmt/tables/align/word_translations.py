"""How often each word is linked with each other, and the translation probabilities that follow."""

from collections.abc import Mapping

import torch
from torch import Tensor, nn

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.base.tensors.hash_table import HashTable
from lmsmt.corpus.vocabulary import END, UNKNOWN, Vocabularies
from lmsmt.tables.align.links import AlignedBitext

NULL = END
"""Stands opposite a word without a link. No sentence holds this id."""

_SMOOTHING = 1e-4


class WordTranslations(nn.Module):
    """Methods take source and target ids of one shape, and give probabilities of that shape."""

    source_totals: Tensor  # (source word,)
    target_totals: Tensor  # (target word,)

    def __init__(self, pairs: HashTable, source_totals: Tensor, target_totals: Tensor) -> None:
        super().__init__()
        self.pairs = pairs
        self.register_buffer("source_totals", source_totals)
        self.register_buffer("target_totals", target_totals)

    @classmethod
    def estimate(cls, corpus: AlignedBitext, vocabularies: Vocabularies | None = None) -> "WordTranslations":
        """Count the links of `corpus`. Without `vocabularies`, only ids up to its largest are known."""
        sources, targets = corpus.linked_words()
        lone_source, lone_target = (
            take(side.values, pick(count(ends, len(side.values)) == 0))
            for side, ends in ((corpus.source, sources), (corpus.target, targets))
        )
        source = torch.cat([take(corpus.source.values, sources), lone_source, 0 * lone_target + NULL])
        target = torch.cat([take(corpus.target.values, targets), 0 * lone_source + NULL, lone_target])
        keys, counts = ((source << 32) + target).unique(return_counts=True)
        sizes = (len(vocabularies.source), len(vocabularies.target)) if vocabularies else (0, 0)
        totals = (
            side.bincount(minlength=size).float() for side, size in zip((source, target), sizes, strict=True)
        )
        return cls(HashTable.build(keys, counts.float()), *totals)

    @classmethod
    def from_state(cls, tensors: Mapping[str, Tensor], prefix: str) -> "WordTranslations":
        """The table that a `state_dict` holds under `prefix`."""
        totals = (tensors[f"{prefix}{side}_totals"] for side in ("source", "target"))
        return cls(HashTable.from_state(tensors, f"{prefix}pairs."), *totals)

    def target_given_source(self, source: Tensor, target: Tensor) -> Tensor:
        totals = take(self.source_totals, source) + _SMOOTHING * len(self.target_totals)
        return (self.pairs((source << 32) + target) + _SMOOTHING) / totals

    def source_given_target(self, source: Tensor, target: Tensor) -> Tensor:
        totals = take(self.target_totals, target) + _SMOOTHING * len(self.source_totals)
        return (self.pairs((source << 32) + target) + _SMOOTHING) / totals

    def lexical_weights(self, pairs: AlignedBitext) -> tuple[Tensor, Tensor]:
        """For each source word, and for each target word, the log of its mean probability given its links.

        An unknown source word and whatever it is linked with count as certain, as a copy does.
        """
        source, target, (sources, targets) = pairs.source.values, pairs.target.values, pairs.linked_words()
        linked = take(source, sources), take(target, targets)

        def side(ends: Tensor, probability: Tensor, unlinked: Tensor) -> Tensor:
            probability, links = (
                probability.masked_fill(linked[0] == UNKNOWN, 1.0),
                count(ends, len(unlinked)),
            )
            means = torch.zeros_like(unlinked).index_add_(0, ends, probability) / links
            return means.where(links > 0, unlinked).log()

        return (
            side(
                sources,
                self.source_given_target(*linked),
                self.source_given_target(source, 0 * source + NULL),
            ),
            side(
                targets,
                self.target_given_source(*linked),
                self.target_given_source(0 * target + NULL, target),
            ),
        )


def mutual_best(corpus: AlignedBitext, least: int = 3) -> Tensor:
    """`(pair, 2)`: words that have most of each other's links, and at `least` so many, the most often
    linked first."""
    source, target = (
        take(side.values, at).long()
        for side, at in zip((corpus.source, corpus.target), corpus.linked_words(), strict=True)
    )
    keys, counts = ((source << 32) + target).unique(return_counts=True)
    pairs = torch.stack([keys >> 32, keys & 0xFFFFFFFF], dim=1)
    totals = take(source.bincount(), pairs[:, 0]).maximum(take(target.bincount(), pairs[:, 1]))
    kept = (2 * counts > totals) & (counts >= least)
    return pairs[kept][counts[kept].argsort(descending=True, stable=True)]
