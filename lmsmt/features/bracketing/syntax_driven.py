"""Syntax-driven bracketing (Xiong, Zhang, Aw and Li 2009; Xiong and Zhang 2015, section 6.1)."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require, require_choice
from lmsmt.base.tensors import Ragged, expand, prefix_sums, take
from lmsmt.base.tensors.groups import best_rows, count
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source
from lmsmt.corpus.syntax.trees import Trees
from lmsmt.features.classifier import ClassifierConfig, ClassifierFeature, Labelled
from lmsmt.features.registry import register
from lmsmt.tables.align.blocks import find_blocks
from lmsmt.tables.align.links import AnnotatedBitext

TEMPLATES = ("rule", "path", "boundary")
MATCH, INSIDE, CROSSING = range(3)


@dataclass(frozen=True)
class SyntaxDrivenConfig(ClassifierConfig):
    """The classifier and what it sees."""

    binary: bool = True
    """Look at both halves of a merge too, and not only at the whole."""
    templates: tuple[str, ...] = TEMPLATES
    """Any of rule, path and boundary, which is constituent boundary matching."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require(bool(self.templates), f"Name at least one of the templates {', '.join(TEMPLATES)}.")
        for template in self.templates:
            require_choice("template", template, TEMPLATES)


def boundary_match(trees: Trees, start: Tensor, end: Tensor) -> Tensor:
    """`(span, 3)`: how each span meets the constituents of the tree.

    A row holds MATCH or INSIDE and the covering label, or CROSSING and the labels that each end cuts.
    """
    node, exact = trees.cover(start, end), trees.is_constituent(start, end)
    first, last = trees.child_at(node, start), trees.child_at(node, end - 1)
    cuts_first, cuts_last = (
        (take(trees.start, first) < start) & ~exact,
        (take(trees.end, last) > end) & ~exact,
    )
    crosses = cuts_first | cuts_last
    kind = torch.where(crosses, CROSSING, torch.where(exact, MATCH, INSIDE))
    left = torch.where(crosses, take(trees.label, first) * cuts_first, take(trees.label, node))
    return torch.stack([kind, left, take(trees.label, last) * cuts_last], dim=1)


def _describe(trees: Trees, start: Tensor, end: Tensor) -> Tensor:
    """`(span, 2)`: the covering node, and the hash of the boundary match."""
    return torch.stack([trees.cover(start, end), hash_table_rows(boundary_match(trees, start, end))], dim=1)


def bracketing_instances(corpus: AnnotatedBitext, trees: Trees) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """The training instances, as `(instance,)` tensors: start, split, end, and whether it is bracketable.

    An instance is two neighbouring blocks, and is bracketable if they form a block together. Each split keeps
    the least and the greatest of its bracketable instances, and of its others.
    """
    blocks, words = find_blocks(corpus), len(corpus.source.values)
    blocks = blocks[blocks.source_start.argsort(stable=True)]
    # Pair each block with every block that starts at its end, within one sentence. From here on, tensors are
    # (instance,).
    starting = count(blocks.source_start, words + 1)
    goes_on = take(corpus.source.remaining, blocks.source_end - 1) > 1
    left, step = expand(take(starting, blocks.source_end) * goes_on)
    start, split = take(blocks.source_start, left), take(blocks.source_end, left)
    end = take(blocks.source_end, take(prefix_sums(starting), split) + step)
    bracketable = torch.isin((start << 32) + end, (blocks.source_start << 32) + blocks.source_end)

    # Instances are ordered by the width of the covering node, and then by their own.
    node = trees.cover(start, end)
    size = (take(trees.end - trees.start, node) * 1024 + end - start).float()
    # Keep both extremes for each split and label.
    kinds, kind = (2 * split + bracketable).unique(return_inverse=True)
    rows = torch.cat([best_rows(kind, sign * size, len(kinds)) for sign in (1, -1)]).unique()
    return take(start, rows), take(split, rows), take(end, rows), take(bracketable, rows)


@register("syntax_driven_bracketing")
class SyntaxDrivenBracketing(MergeFeature, ClassifierFeature):
    """The log probability that each merge's span is translated as a unit, given its place in the tree."""

    Config = SyntaxDrivenConfig
    needs_parses = True

    def extract_examples(self, corpus: AnnotatedBitext) -> Labelled:
        trees = corpus.trees()
        *cuts, bracketable = bracketing_instances(corpus, trees)
        return Labelled(self._keys(trees, trees.tabulate(_describe), *cuts), bracketable)

    def prepare(self, source: Source) -> tuple[Source, Ragged]:
        return source, source.trees.tabulate(_describe)

    def score_merges(self, context: tuple[Source, Ragged], merges: Merges) -> Tensor:
        source, table = context
        return self(self._keys(source.trees, table, *merges.cuts(source)))[:, 1:]

    def _keys(self, trees: Trees, table: Ragged, start: Tensor, split: Tensor, end: Tensor) -> Tensor:
        """`(merge, template)`: the templates of the whole span and, with `binary`, of its two halves."""
        keys, whole = [], None
        for span in [(start, end), (start, split), (split, end)][: 3 if self.config.binary else 1]:
            node, boundary = trees.look_up(table, *span).T.contiguous()
            found = {"rule": take(trees.rule, node), "path": trees.path(node, whole), "boundary": boundary}
            keys += [found[name] for name in TEMPLATES if name in self.config.templates]
            whole = node if whole is None else whole
        return torch.stack(keys, dim=1)
