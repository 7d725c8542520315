"""Choosing a grammar's labels, by a first pass over the rules with all that the parses give."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.sparse import coo_array, csc_array
from torch import Tensor

from lmsmt.base.progress import log, progress
from lmsmt.base.tensors import take
from lmsmt.base.tensors.groups import count
from lmsmt.corpus.syntax.parse import UNLABELLED
from lmsmt.corpus.vocabulary import MARKERS
from lmsmt.tables.phrases.rules.config import MAX_LABELS
from lmsmt.tables.phrases.rules.extract import RuleFinder
from lmsmt.tables.phrases.rules.grouping import coarsen, exchange, likelihood
from lmsmt.tables.phrases.rules.labels import Labeller

_WORDS_PER_CHUNK = 20_000
_FREQUENT_WORDS = 64


def choose_labels(finder: RuleFinder, names: Sequence[Sequence[str]]) -> tuple[Labeller, list[str]]:
    """The labeller, and a name for each of its labels. `names` are those of each side's `label_spans`."""
    pairs, config = _frequent_pairs(finder), finder.config.labels
    finder = replace(finder, labeller=Labeller(pairs, torch.arange(len(pairs), device="cpu")))
    if config.grouping == "none":
        sides = [
            [each[half] for each, half in zip(names, divmod(pair, 2**32), strict=True) if each]
            for pair in pairs.tolist()
        ]
        return finder.labeller, [UNLABELLED, *("::".join(each) for each in sides[1:])]
    counts = gap_counts(finder)
    if config.grouping == "exchange":
        group_of = exchange(counts, config.groups)
    else:
        group_of = coarsen(_source_counts(finder), config.groups)
    groups = int(group_of.max()) + 1
    log.info(
        "%d labels in %d groups, with a log likelihood of %.0f",
        len(pairs),
        groups,
        likelihood(counts, group_of),
    )
    return Labeller(pairs, torch.from_numpy(group_of)), [
        UNLABELLED,
        *(f"C{each}" for each in range(1, groups)),
    ]


def gap_counts(finder: RuleFinder) -> csc_array:
    """`(label of a rule, label of its gap)`. The rules that are cut from one block share a count of 1."""
    size = len(finder.labeller.labels)
    counts = csc_array((size, size))
    for part in _parts(finder):
        blocks = part.tight_blocks()
        labels, cuts = part.labeller(part.corpus, blocks), part.cuts(blocks)
        share = 1 / (1 + count(torch.cat([each[-1] for each in cuts]), len(blocks))).double()
        for *gaps, whole in cuts:
            for gap in gaps:
                places = take(labels, whole).numpy(), take(labels, gap).numpy()
                counts += coo_array((take(share, whole).numpy(), places), counts.shape).tocsc()
    return counts


def _parts(finder: RuleFinder) -> Iterator[RuleFinder]:
    return map(finder.part, progress(list(finder.corpus.source.chunks(_WORDS_PER_CHUNK)), "Labels", "chunk"))


def _frequent_pairs(finder: RuleFinder) -> Tensor:
    """The sorted `label_pairs` of the blocks that can be gaps. The first is 0, which stands for any other."""
    found = [part.corpus.label_pairs(part.tight_blocks()) for part in _parts(finder)]
    pairs, counts = torch.cat(found).unique(return_counts=True)
    return torch.cat(
        [pairs.new_zeros(1), pairs[counts.argsort(descending=True, stable=True)[:MAX_LABELS]]]
    ).unique()


def _source_counts(finder: RuleFinder) -> NDArray:
    """`(label, kind of source span)`. The kind is the last word, if that is a frequent one."""
    kinds = len(MARKERS) + _FREQUENT_WORDS
    counts = np.zeros((len(finder.labeller.labels), kinds))
    for part in _parts(finder):
        blocks = part.tight_blocks()
        last = take(part.corpus.source.values, blocks.source_end - 1)
        np.add.at(counts, (part.labeller(part.corpus, blocks).numpy(), (last * (last < kinds)).numpy()), 1)
    return counts
