"""All parses at once: the grammar's posteriors as a soft feature. It is this project's."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import take
from lmsmt.base.tensors.semirings import SUM
from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.features.itg.base import GrammarFeature, SpanTable, span_keys
from lmsmt.features.registry import register

_FLOOR = 1e-3  # Added to each posterior. It also evens out the orientations of an unlikely split.


@dataclass(frozen=True)
class _Batch:
    source: Source
    spans: SpanTable
    splits: SpanTable  # By twice the key, plus 1 for an inversion.


@register("itg_posteriors")
class ItgPosteriors(MergeFeature, RuleFeature, GrammarFeature):
    """The log posteriors that the spans of merges are nodes, that those of phrase pairs are, and of each
    merge's orientation given its split."""

    initial_weights = (0.01, 0.01, 0.02)

    def prepare(self, source: Source) -> _Batch:
        grammar, spans, splits = self.grammar.to(source.words.values.device), [], []
        for first, chart in self.charts(source, inversions=True):
            usage, edges = chart.parse(grammar, SUM).usage, chart.graph.edges
            start, end = first + chart.start, first + chart.end
            keys = span_keys(take(start, edges.parent), take(end, edges.parent), take(end, edges.left))
            spans.append((span_keys(start, end), usage.items.sum(1)))
            splits.append((2 * keys + edges.inverted, usage.edges))
        nothing = grammar.start.new_zeros(())
        tables = (
            SpanTable.of(
                torch.cat([keys for keys, _ in each]), torch.cat([values for _, values in each]), nothing
            )
            for each in (spans, splits)
        )
        return _Batch(source, *tables)

    def score_rules(self, context: _Batch, options: Options) -> Tensor:
        values = (context.spans(span_keys(*options.cuts(context.source))) + _FLOOR).log()
        return torch.stack([0 * values, values, 0 * values], dim=1)

    def score_merges(self, context: _Batch, merges: Merges) -> Tensor:
        start, split, end = merges.cuts(context.source)
        values = (context.spans(span_keys(start, end)) + _FLOOR).log()
        keys = 2 * span_keys(start, end, split) + merges.inverted
        own, other = (context.splits(each) + _FLOOR**2 for each in (keys, keys ^ 1))
        return torch.stack([values, 0 * values, (own / (own + other)).log()], dim=1)
