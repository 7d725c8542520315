"""Soft syntactic constraints: counts of the spans that match a constituent, or cross one."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from lmsmt.base.tensors import Ragged
from lmsmt.contract.feature import MergeFeature, RuleFeature
from lmsmt.contract.inputs import Merges, Options, Source
from lmsmt.features.registry import register


@dataclass(frozen=True)
class MatchConfig:
    """Which constituents count."""

    categories: tuple[str, ...] | None = None
    """The labels of the constituents that count. Unset, all do."""


@dataclass(frozen=True)
class CrossingConfig:
    """Which constituents count."""

    categories: tuple[str, ...] | None = ("NP", "VP", "CP", "IP", "S", "PP", "ADVP", "QP", "LCP", "DNP")
    """The labels that count, or null for all. The default is XP+, with S for English clauses."""


@register("constituent_matches")
class ConstituentMatches(MergeFeature, RuleFeature):
    """How many phrase pairs and merges cover exactly a constituent (Chiang 2005)."""

    Config: ClassVar[type] = MatchConfig
    initial_weights = (0.03,)
    needs_parses = True
    column = 0

    def prepare(self, source: Source) -> tuple[Source, Ragged]:
        return source, source.trees.matches_and_crossings(self.config.categories)

    def score_rules(self, context: tuple[Source, Ragged], options: Options) -> Tensor:
        source, table = context
        return source.trees.look_up(table, *options.cuts(source))[:, self.column, None].float()

    def score_merges(self, context: tuple[Source, Ragged], merges: Merges) -> Tensor:
        source, table = context
        return source.trees.look_up(table, *merges.cuts(source)[::2])[:, self.column, None].float()


@register("constituent_crossings")
class ConstituentCrossings(ConstituentMatches):
    """How many phrase pairs and merges cross the boundary of a constituent: XP+ (Marton and Resnik 2008)."""

    Config = CrossingConfig
    initial_weights = (-0.03,)
    column = 1
