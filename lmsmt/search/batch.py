"""One batch of sentences, laid out for a search, and the choice between the tensor chart and the kernel."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.base import ChartSearch
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.kernel.forms import can_search, form_of
from lmsmt.search.chart.kernel.leaves import Leaves
from lmsmt.search.config import SearchConfig
from lmsmt.search.formalism import Formalism


@dataclass(frozen=True)
class Batch:
    """All that a search starts from. The options and the cells are listed only for one that needs them."""

    source: Source
    scorer: Scorer
    formalism: Formalism
    config: SearchConfig

    @cached_property
    def groups(self) -> Any:
        """The table's distinct options, with their places."""
        return self.formalism.find_groups(self.source)

    @cached_property
    def options(self) -> Options:
        """The table's options at each of their places, and any that features offer."""
        return self.scorer.all_options(self.groups.options)

    @cached_property
    def cells(self) -> Cells:
        """The cells of a tensor chart."""
        return Cells(
            self.source.words, self.config.max_inversion, self._longest_phrase, self.formalism.rule_span
        )

    def chart(self, scorer: Scorer | None = None, options: Options | None = None) -> ChartSearch:
        """The fastest chart for the batch, with its own scorer and options unless others are given."""
        scorer = scorer or self.scorer
        tensor_chart = partial(self._tensor_chart, scorer, options)
        features = [term.feature for term in scorer.state_terms]
        are_grouped = options is None and not scorer.offers_options

        if grouped_chart := self.formalism.grouped_chart:
            if not (are_grouped and all(map(form_of, features))) or scorer.options_need_context:
                return tensor_chart()
            return grouped_chart(
                self.source, self.groups.distinct, self.cells, scorer, self.config, self.groups
            )
        if not can_search(features, self.config, self.source.words.values.device):
            return tensor_chart()

        from lmsmt.search.chart.kernel.chart import KernelChart

        if are_grouped:
            leaves = Leaves.of_groups(self.groups, scorer)
        else:
            leaves = Leaves.of_options(options or self.options, scorer)
        return KernelChart(self.source, leaves, self._longest_phrase, scorer, self.config, tensor_chart)

    def _tensor_chart(self, scorer: Scorer, options: Options | None) -> ChartSearch:
        return self.formalism.chart(self.source, options or self.options, self.cells, scorer, self.config)

    @cached_property
    def _longest_phrase(self) -> int:
        """The most words of an option. A span that starts the sentence has a cell anyway."""
        if not self.scorer.offers_options:
            return self.formalism.longest_phrase
        widths = (self.options.end - self.options.start) * (self.options.start > 0)
        return max(self.formalism.longest_phrase, int(widths.max()))
