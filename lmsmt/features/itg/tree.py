"""Tree-to-string decoding (section 5.2): the search keeps to the best parse of the source."""

from dataclasses import dataclass
from functools import cached_property

import torch
from torch import Tensor

from lmsmt.base.errors import require_choice
from lmsmt.base.tensors import Ragged, take
from lmsmt.contract.feature import MergeFeature
from lmsmt.contract.inputs import Merges, Source, Spans
from lmsmt.features.itg.base import GrammarConfig, GrammarFeature, SpanTable, span_keys
from lmsmt.features.registry import register
from lmsmt.models.itg.astar import BOUNDS, AStarParser
from lmsmt.models.itg.grammar import Monolingual
from lmsmt.models.itg.source_parses import Nodes, SourceChart


@dataclass(frozen=True)
class TreeConfig(GrammarConfig):
    """The grammar, and its parser."""

    parser: str = "cky"
    """cky, which is batched, or A* with the bound zero, sx, sxlex or sxlex2."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("parser", self.parser, ("cky", *BOUNDS))


@dataclass(frozen=True)
class _Batch:
    source: Source
    is_node: SpanTable
    scores: SpanTable  # Of each node's split, straight and inverted.


@register("itg_tree")
class ItgTree(MergeFeature, GrammarFeature):
    """Permits only the spans of the best parse. The value is the log probability of each merge's rule."""

    Config = TreeConfig
    initial_weights = (0.05,)

    def prepare(self, source: Source) -> _Batch:
        device, symbols = source.words.values.device, len(self.grammar.start)
        parts = [(first, self._parse(chart)) for first, chart in self.charts(source, inversions=False)]
        nodes = Nodes.concatenate([each for _, each in parts])
        shift = torch.cat([first.expand(len(each)) for first, each in parts])
        start, split, end = nodes.start + shift, nodes.split + shift, nodes.end + shift

        def rule_keys(parent: Tensor, left: Tensor, right: Tensor) -> Tensor:
            return 2 * ((parent * symbols + left) * symbols + right)

        rules = self.grammar.rules.to(device)
        nothing = rules.score.new_zeros(2)
        by_rule = SpanTable.of(rule_keys(*rules.columns()[:3]) + rules.inverted, rules.score, nothing[0])
        keys = rule_keys(nodes.parent, nodes.left, nodes.right)
        return _Batch(
            source,
            SpanTable.of(span_keys(start, end), torch.ones_like(start, dtype=torch.bool), nothing[0].bool()),
            SpanTable.of(
                span_keys(start, end, split), torch.stack([by_rule(keys), by_rule(keys + 1)], 1), nothing
            ),
        )

    def permits(self, context: _Batch, spans: Spans) -> Tensor:
        base = take(context.source.words.offsets, spans.sentence)
        return context.is_node(span_keys(base + spans.start, base + spans.end)) | (
            spans.end - spans.start == 1
        )

    def score_merges(self, context: _Batch, merges: Merges) -> Tensor:
        start, split, end = merges.cuts(context.source)
        return context.scores(span_keys(start, end, split)).gather(1, merges.inverted.long()[:, None])

    def _parse(self, chart: SourceChart) -> Nodes:
        device = chart.start.device
        if self.config.parser == "cky":
            return chart.best_nodes(self._plain_grammar.to(device))
        found = [self._astar(words, spans).nodes for words, spans in chart.for_agenda()]
        nodes = Ragged.from_lists(found, columns=6).to(device)
        nodes.values[:, :3] += take(chart.sentences.offsets, nodes.rows)[:, None]
        return Nodes(*nodes.values.T)

    @cached_property
    def _plain_grammar(self) -> Monolingual:
        return self.grammar.without_orientation()

    @cached_property
    def _astar(self) -> AStarParser:
        return AStarParser(self._plain_grammar, self.config.parser)
