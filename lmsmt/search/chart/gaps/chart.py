"""The chart that applies rules with gaps beside its merges."""

import torch
from torch import Tensor

from lmsmt.base.tensors import expand, pick, take
from lmsmt.base.tensors.groups import best_of_each, maximum, ranks
from lmsmt.base.tensors.hashing import fold_into
from lmsmt.contract.gaps import Applications, Rules
from lmsmt.contract.inputs import Options, Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.beams import Hypotheses
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.cube import best_of_grid
from lmsmt.search.chart.gaps.label_beams import LabelBeams
from lmsmt.search.chart.gaps.scoring import RuleScorer
from lmsmt.search.chart.gaps.sites import Sites, find_sites, group_patterns
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import Steps
from lmsmt.tables.phrases.rules.symbols import LEFT_GAP, RIGHT_GAP, WHOLE


class GapChart(Chart):
    """A gap takes only hypotheses with its label. A merge takes any, and has the label 0."""

    options: Rules

    def __init__(
        self, source: Source, options: Rules, cells: Cells, scorer: Scorer, config: SearchConfig
    ) -> None:
        super().__init__(source, options, cells, scorer, config)
        self.patterns = group_patterns(options, self._rules.estimates)
        self._sites = find_sites(source, options[self.patterns.first], cells, config.rule_span, self.barred)
        self._promise = take(self._rules.estimates, self.patterns.first)
        self._labels = torch.cat([options.start.new_zeros(1), options.labels[:, WHOLE]])
        has_labels = bool(options.labels.any())
        # Most rules of a labelled grammar find nothing for their gaps, so all are tried.
        self._variety = config.options if has_labels else 1
        self.shelves = LabelBeams(self.beams, has_labels)

    def start(self) -> tuple[Options, Hypotheses]:
        self._rules, rows = RuleScorer(self.scorer, self.options), pick(self.options.gap_count == 0)
        phrases = self.options.without_gaps()[rows]
        scores, states = take(self._rules.scores, rows), self._rules.states_of(rows)
        return phrases, Hypotheses(self.leaf_steps(phrases, rows), scores, states)

    def build(self, width: int) -> list[Hypotheses]:
        sites = self._sites[width - 1]
        steps = self.choose_applications(width, sites) if len(sites) else None
        return super().build(width) + ([self._applied(steps)] if steps else [])

    def choose_applications(self, width: int, sites: Sites) -> Steps:
        """Which to score in full, by cell.

        The best sites give their best rules to the grid of cube pruning.
        """
        cells, estimates, best = self.cells.of_width(width), self._rules.estimates, self.beams.priority[:, 0]
        size, cell = cells.stop - cells.start, sites.cell - cells.start
        corner = take(self._promise, sites.pattern) + take(best, sites.left)
        corner += take(best, sites.right).masked_fill_(sites.right == 0, 0.0)
        budget = self.budget.candidates(cells, width, maximum(cell, corner, size, -torch.inf))
        chosen = best_of_each(cell, corner, size, budget)
        sites, cell = sites[chosen], take(cell, chosen)
        share = self._variety * take(budget, cell) // (ranks(cell, size) + 1)
        site, rank = expand(take(self.patterns.lengths, sites.pattern).minimum(share))
        option, cell = self.patterns.at(take(sites.pattern, site), rank), take(cell, site)
        first, second = self.shelves_for(sites[site], option)

        best = self.shelves.priority[:, 0]
        corner = take(estimates, option) + take(best, first) + take(best, second)
        chosen = best_of_each(cell, corner, size, budget)
        cell = take(cell, chosen)
        rank = ranks(cell, size)
        columns = int(rank.max()) + 1

        def grid(values: Tensor) -> Tensor:
            table = cell.new_zeros(size * columns).scatter_(0, cell * columns + rank, take(values, chosen))
            return table.view(size, columns)

        option, first, second = grid(option), grid(first), grid(second)  # The padding has the empty shelf.
        threshold = torch.inf if self.config.threshold is None else self.config.threshold
        place, first_rank, second_rank = best_of_grid(
            self.shelves.priority, first, second, take(estimates, option), budget, threshold
        )
        option, first, second = (take(each.view(-1), place) for each in (option, first, second))
        first, second = self.shelves.member(first, first_rank), self.shelves.member(second, second_rank)
        return Steps(
            cells.start + place // columns, option, first, second, take(self.options.swapped, option)
        )

    def shelves_for(self, sites: Sites, option: Tensor) -> tuple[Tensor, Tensor]:
        """Those that fill the earlier and the later gap of each `option: (site,)`."""
        labels, swapped = take(self.options.labels, option), take(self.options.swapped, option)
        left = self.shelves.find(sites.left, labels[:, LEFT_GAP])
        right = self.shelves.find(sites.right, labels[:, RIGHT_GAP])
        return right.where(swapped, left), left.where(swapped, right)

    def recombination_keys(self, candidates: Hypotheses) -> Tensor:
        return fold_into(
            super().recombination_keys(candidates), take(self._labels, candidates.step.option + 1)
        )

    def keep_best(self, width: int, candidates: Hypotheses, keep_edges: bool) -> None:
        super().keep_best(width, candidates, keep_edges)
        if width < self.config.rule_span:
            self.shelves.add_new(self._labels)

    def _applied(self, steps: Steps) -> Hypotheses:
        below, spans, rules = self.beams.hypotheses, self.cells.spans[steps.cell], self.options
        seams, has_two = take(rules.seams, steps.option), take(rules.gap_count, steps.option) == 2
        after = take(rules.target.words.lengths, steps.option) - seams[:, 1].where(has_two, seams[:, 0])
        applied = Applications(
            steps.option, spans.sentence, spans.start, spans.end, has_two, steps.inverted, seams[:, 0], after
        )
        scores, states = self._rules.apply(
            applied, below.states, steps.first, steps.second.where(has_two, steps.first)
        )
        return Hypotheses(
            steps, scores + take(below.score, steps.first) + take(below.score, steps.second), states
        )


def new_chart(source: Source, options: Options, cells: Cells, scorer: Scorer, config: SearchConfig) -> Chart:
    """The chart that suits the options."""
    if isinstance(options, Rules):
        return GapChart(source, options, cells, scorer, config)
    return Chart(source, options, cells, scorer, config)
