"""From derivations, which are tensors, to translations as Python values."""

import gc
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor

from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.corpus.bitext import Tokens
from lmsmt.search.forest.translation import Translation
from lmsmt.search.forest.tree import Tree
from lmsmt.tensors import Ragged
from lmsmt.tensors.groups import count


@contextmanager
def _without_garbage_collection() -> Iterator[None]:
    """Long lists make millions of containers and no cycles, and the collector would keep scanning them."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_garbage_collection()
def read_out(
    derivations: Derivations,
    scores: Tensor,
    values: Mapping[str, Tensor],
    source: Source,
    target_words: Sequence[str],
    with_trees: bool,
) -> list[list[Translation]]:
    """The translations of each sentence, best first. `scores` and `values` have a row for each derivation."""
    words = source.spell(derivations.words, target_words)
    rows = zip(*(each.tolist() for each in values.values()), strict=True)
    features = [dict(zip(values, row, strict=True)) for row in rows]
    packed = derivations.links.with_values(
        (derivations.links.values[:, 0] << 32) + derivations.links.values[:, 1]
    )
    links = [[divmod(link, 1 << 32) for link in sorted(row)] for row in packed.tolist()]
    copied = (
        Ragged(derivations.rule_owner, derivations.rule_offsets)
        .sum(derivations.rules.is_copy.long())
        .tolist()
    )
    trees = _trees(derivations, source.tokens, words) if with_trees else [None] * len(words)

    lists: list[list[Translation]] = [[] for _ in range(len(source))]
    for sentence, *fields in zip(
        derivations.sentence.tolist(), words, scores.tolist(), features, links, copied, trees, strict=True
    ):
        lists[sentence].append(Translation(*fields))
    return [sorted(each, key=lambda translation: -translation.score) for each in lists]


def _trees(
    derivations: Derivations, sentences: Sequence[Tokens], words: list[tuple[str, ...]]
) -> list[Tree | None]:
    rules, merges = derivations.rules, derivations.merges
    target_end = derivations.rule_target_start + rules.target.words.lengths
    leaves = torch.stack([rules.start, rules.end, derivations.rule_target_start, target_end], dim=1)
    inner = torch.stack([merges.start, merges.split, merges.end, merges.inverted], dim=1)
    trees: list[Tree | None] = []
    for sentence, target, own_leaves, own_merges in zip(
        derivations.sentence.tolist(),
        words,
        Ragged(leaves, derivations.rule_offsets).tolist(),
        Ragged.from_lengths(inner, count(derivations.merge_owner, len(derivations))).tolist(),
        strict=True,
    ):
        tokens = tuple(sentences[sentence])
        built = {
            (start, end): Tree(tokens[start:end], target[low:high]) for start, end, low, high in own_leaves
        }
        for start, split, end, inverted in reversed(own_merges):
            built[start, end] = Tree.join(built[start, split], built[split, end], bool(inverted))
        trees.append(built[0, len(tokens)])
    return trees
