"""Inferring a grammar whose symbols are the labels of source trees (section 3.1.2).

Each pair is parsed within the brackets of its tree. A node of that parse takes the label of the
constituent that it covers, or else stands for part of one, and then the rules are counted.
"""

from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.tensors import pick, take
from lmsmt.base.tensors.groups import count
from lmsmt.models.itg.biparser import Biparses, best_biparses
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.grammar import Grammar
from lmsmt.models.itg.inside_outside import Rules
from lmsmt.tables.align.links import AnnotatedBitext
from lmsmt.tables.align.word_translations import NULL

# Labels are hashes below 2 ** 56. Part of a constituent has minus its label.
_INSERTED = 2**60  # The label of target words without a source.


def infer_linguistic(forests: ForestCorpus, ergodic: Grammar, smoothing: float) -> Grammar:
    """Count a grammar from the bracketed `forests`. The translations of words stay those of `ergodic`."""
    rules, leaves, roots = [], [], []
    for rows, forest in forests.forests():
        pairs = forests.corpus[rows].to(forests.device)
        assert isinstance(pairs, AnnotatedBitext)
        parses = best_biparses(ergodic, forest)
        label = _labels(parses, pairs)
        edges, nodes = parses.edges, parses.nodes[parses.leaves]
        rules.append(
            torch.stack([*(take(label, each) for each in edges.columns()[:3]), edges.inverted], dim=1)
        )
        word = pairs.source.at(nodes.sentence, nodes.source_start * nodes.source_length)
        leaves.append(
            torch.stack([take(label, parses.leaves), word.masked_fill(nodes.source_length == 0, NULL)], 1)
        )
        roots.append(take(label, pick(count(torch.cat([edges.left, edges.right]), len(label)) == 0)))
    counts = _counted(torch.cat(rules), torch.cat(leaves), torch.cat(roots), ergodic)
    return replace(counts.normalized(smoothing), translations=ergodic.translations)


def _labels(parses: Biparses, pairs: AnnotatedBitext) -> Tensor:
    """`(node,)`: the label that the source tree gives each node. A single word has its tag."""
    trees, nodes = pairs.trees(), parses.nodes
    has_source = nodes.source_length > 0
    start = take(pairs.source.offsets, nodes.sentence) + nodes.source_start * has_source
    end = start + nodes.source_length.clamp(min=1)
    label = take(trees.label, trees.cover(start, end))
    label = torch.where(
        end - start == 1,
        take(trees.tag, start),
        torch.where(trees.is_constituent(start, end), label, -label - 1),
    )
    return label.masked_fill(~has_source, _INSERTED)


def _counted(rules: Tensor, leaves: Tensor, roots: Tensor, ergodic: Grammar) -> Grammar:
    """Count a grammar from `rules: (node, 4)`, `leaves: (leaf, 2)` of label and word, and `roots: (pair,)`.

    Every rule is listed in both orientations. The last symbol is glue: it can join anything from left
    to right, so that every sentence has a parse.
    """
    labels = torch.cat([rules[:, 0], leaves[:, 0]]).unique()
    size = len(labels) + 1
    parent, left, right = torch.searchsorted(labels, rules[:, :3].T.contiguous())
    glue, symbols = size - 1, torch.arange(size, device=labels.device)
    seen = (parent * size + left) * size + right
    triples, rows = torch.cat([seen, (glue * size + glue) * size + symbols]).unique(return_inverse=True)
    counts = count(2 * rows[: len(seen)] + rules[:, 3], 2 * len(triples)).float()
    triples = triples.repeat_interleave(2)
    inverted = torch.arange(len(triples), device=labels.device) % 2 == 1

    places = leaves[:, 1] * size + torch.searchsorted(labels, leaves[:, 0].contiguous())
    words = count(places, len(ergodic.words) * size).view(-1, size).float()
    words[:, glue] = words.sum(1) / words.sum()
    return replace(
        ergodic,
        start=count(torch.searchsorted(labels, roots), size).float(),
        rules=Rules(triples // size**2, triples // size % size, triples % size, inverted, counts),
        words=words,
    )
