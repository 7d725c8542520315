"""What differs between a search over phrase pairs and one over rules with gaps."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.placement import Search
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.forced import ForcedChart
from lmsmt.search.chart.gaps.chart import GapChart
from lmsmt.search.chart.gaps.forced import ForcedGapChart
from lmsmt.search.chart.gaps.scoring import PhraseScorer, RuleScorer
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.nesting import placed_rules
from lmsmt.search.forest.tracing import placed_phrases
from lmsmt.search.options import find_groups
from lmsmt.search.rules import find_rules
from lmsmt.tables.phrases.rules.grammar import Grammar
from lmsmt.tables.phrases.table import PhraseTable

_BYTES_OF_RULES, _BYTES_OF_SITES = 100_000, 20_000  # About what those of one source word take.


@dataclass(frozen=True)
class Formalism:
    """The parts of the search that suit one table."""

    search: Search  # For placing the features.
    longest_phrase: int
    find_groups: Callable[
        [Source], Any
    ]  # Gives `distinct` options, and all `options` when they are asked for.
    chart: type[Chart] = Chart
    forced_chart: type[ForcedChart] = ForcedChart
    grouped_chart: type[GapChart] | None = None  # Searches the groups themselves, where the kernel cannot.
    option_scorer: Callable[[Scorer, Any], Any] = PhraseScorer
    placed: Callable[..., Options] = placed_phrases  # Gives the options of some steps their places.
    rule_span: int = 0  # The most words that a rule with gaps is applied to.
    word_bytes: int = 0  # What a source word takes in a batch, beyond the needs of phrase pairs.
    grouped_word_bytes: int = 0  # What it takes if the options stay in their groups.

    @classmethod
    def of(cls, table: PhraseTable, config: SearchConfig) -> "Formalism":
        """Choose by whether `table` may hold rules with gaps."""
        longest = int(table.longest_source)
        if not isinstance(table, Grammar):
            return cls(config.for_placing(), longest, partial(find_groups, table=table, limit=config.options))
        return cls(
            search=config.for_placing(has_gaps=True),
            longest_phrase=longest,
            find_groups=partial(find_rules, grammar=table, limit=config.options, span=config.rule_span),
            chart=GapChart,
            forced_chart=ForcedGapChart,
            grouped_chart=GapChart,
            option_scorer=RuleScorer,
            placed=placed_rules,
            rule_span=config.rule_span,
            word_bytes=_BYTES_OF_RULES,
            grouped_word_bytes=_BYTES_OF_SITES,
        )
