"""The chart that applies rules with gaps beside its merges."""

from dataclasses import replace

import torch
from torch import Tensor

from lmsmt.base.tensors import expand, pick, take
from lmsmt.base.tensors.groups import best_of_each, maximum, ranks
from lmsmt.base.tensors.hashing import fold_into
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.beams import Hypotheses
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.cube import best_of_grid
from lmsmt.search.chart.gaps.label_beams import LabelBeams
from lmsmt.search.chart.gaps.scoring import RuleScorer
from lmsmt.search.chart.gaps.sites import Sites, find_sites, group_patterns
from lmsmt.search.chart.marginals import FirstPass, Ways
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import Forest, Steps
from lmsmt.search.forest.nesting import trace_nested
from lmsmt.search.rules import RuleGroups
from lmsmt.tables.phrases.rules.grammar import PatternMatches
from lmsmt.tables.phrases.rules.symbols import LEFT_GAP, RIGHT_GAP, WHOLE


class GapChart(Chart):
    """A chart that also applies rules with gaps.

    A gap takes only hypotheses with its label. A merge takes any, and has the label 0.
    """

    options: Rules

    def __init__(
        self,
        source: Source,
        options: Rules,
        cells: Cells,
        scorer: Scorer,
        config: SearchConfig,
        groups: RuleGroups | None = None,
    ) -> None:
        """With `groups`, the `options` are its distinct rules, which no feature scores by their places."""
        self._groups = groups
        super().__init__(source, options, cells, scorer, config)
        self.patterns = group_patterns(options, self._rules.estimates)
        self._sites = self._find_sites()
        self._promise = take(self._rules.estimates, self.patterns.first)
        self._labels = torch.cat([options.start.new_zeros(1), options.labels[:, WHOLE]])
        has_labels = bool(options.labels.any())
        # Most rules of a labelled grammar find nothing for their gaps, so all are tried.
        self._variety = config.options if has_labels else 1
        self.label_beams = LabelBeams(self.beams, has_labels)

    def _find_sites(self) -> list[Sites]:
        """The sites of each width. Their rules are listed only once a site is chosen."""
        rules, groups = self.options, self._groups
        own = torch.arange(len(self.patterns), device=rules.start.device)
        if groups is None:
            places, pattern = (
                PatternMatches(rules.sentence, rules.start, rules.end, rules.entry, rules.gaps)[
                    self.patterns.first
                ],
                own,
            )
        else:
            pattern_of = torch.zeros_like(rules.start).scatter_(0, self.patterns.values, self.patterns.rows)
            places, pattern = groups.patterns, take(pattern_of, groups.first)
        return find_sites(
            self.source, replace(places, phrase=pattern), self.cells, self.config.rule_span, self.barred
        )

    def start(self) -> Hypotheses:
        self._rules, rules = RuleScorer(self.scorer, self.options), self.options
        if self._groups is None:
            rows = pick(rules.gap_count == 0)
            places = (take(each, rows) for each in (rules.sentence, rules.start, rules.end))
        else:
            phrases = self._groups.phrases
            rows = phrases.rows.values
            places = (
                take(each, phrases.rows.rows) for each in (phrases.sentence, phrases.start, phrases.end)
            )
        steps = self.leaf_steps(self.cells.find(*places), rows)
        return Hypotheses(steps, take(self._rules.scores, rows), self._rules.states_of(rows))

    def estimate(self, width: int, first_pass: FirstPass) -> None:
        super().estimate(width, first_pass)
        if len(sites := self._sites[width - 1]):
            promise = self._promise_of(sites, first_pass.inside)
            first_pass.add_ways(Ways(sites.cell, sites.left, sites.right, promise))

    def _promise_of(self, sites: Sites, best: Tensor) -> Tensor:
        """`(site,)`: the estimate of a pattern's best rule, with the `best: (cell,)` of its gaps' cells."""
        promise = take(self._promise, sites.pattern) + take(best, sites.left)
        return promise.add_(take(best, sites.right).masked_fill_(sites.right == 0, 0.0))

    def build(self, width: int) -> list[Hypotheses]:
        sites = self._sites[width - 1]
        if self.thresholds is not None and len(sites):
            sites = sites[pick(take(self.thresholds, sites.cell) >= 0)]
        steps = self.choose_applications(width, sites) if len(sites) else None
        return super().build(width) + ([self._applied(steps)] if steps else [])

    def trace(self, forest: Forest, steps: Steps, roots: Tensor) -> Derivations:
        return trace_nested(steps, roots, self.cells.spans, self.options)

    def choose_applications(self, width: int, sites: Sites) -> Steps:
        """The applications of rules to score in full, by cell.

        The best sites give their best rules to the grid of cube pruning.
        """
        cells, estimates = self.cells.of_width(width), self._rules.estimates
        cell_count = cells.stop - cells.start
        sites, limits = self._best_sites(width, sites)

        # A site of rank r offers 1/r of its cell's limit in rules. From here on, tensors are (rule,).
        site_cell = sites.cell - cells.start
        share = self._variety * take(limits, site_cell) // (ranks(site_cell, cell_count) + 1)
        site, rule_rank = expand(take(self.patterns.lengths, sites.pattern).minimum(share))
        option, cell = self.patterns.at(take(sites.pattern, site), rule_rank), take(site_cell, site)
        first, second = self.beams_for(sites[site], option)

        # Keep the rules that promise most with the best fillings of the right labels.
        best = self.label_beams.priority[:, 0]
        promise = take(estimates, option) + take(best, first) + take(best, second)
        kept = best_of_each(cell, promise, cell_count, limits)

        # Lay them out as (cell, column) tables, in which a rule plays the part of a split.
        row = take(cell, kept)
        column = ranks(row, cell_count)
        columns = int(column.max()) + 1

        def table(values: Tensor) -> Tensor:
            padded = row.new_zeros(cell_count * columns)  # The padding names the empty beam.
            return padded.scatter_(0, row * columns + column, take(values, kept)).view(cell_count, columns)

        options, firsts, seconds = table(option), table(first), table(second)

        # Cube pruning chooses a rule, and a hypothesis for each of its gaps. The results are (chosen,).
        thresholds = self.cell_thresholds(cells)
        place, first_rank, second_rank = best_of_grid(
            self.label_beams.priority, firsts, seconds, take(estimates, options), limits, thresholds
        )
        chosen = take(options.view(-1), place)
        return Steps(
            cell=cells.start + place // columns,
            option=chosen,
            first=self.label_beams.member(take(firsts.view(-1), place), first_rank),
            second=self.label_beams.member(take(seconds.view(-1), place), second_rank),
            inverted=take(self.options.swapped, chosen),
        )

    def _best_sites(self, width: int, sites: Sites) -> tuple[Sites, Tensor]:
        """The most promising sites of each cell of `width`, and the `(cell,)` pop limits.

        A site is judged by its pattern's best rule and its gaps' best hypotheses, whatever their labels.
        """
        cells, best = self.cells.of_width(width), self.beams.priority[:, 0]
        cell_count, cell = cells.stop - cells.start, sites.cell - cells.start
        promise = self._promise_of(sites, best)
        limits = self.pop_limits.candidates(cells, width, maximum(cell, promise, cell_count, -torch.inf))
        return sites[best_of_each(cell, promise, cell_count, limits)], limits

    def beams_for(self, sites: Sites, option: Tensor) -> tuple[Tensor, Tensor]:
        """The rows of `label_beams` that fill the earlier and the later gap of each `option: (site,)`."""
        labels, swapped = take(self.options.labels, option), take(self.options.swapped, option)
        left = self.label_beams.find(sites.left, labels[:, LEFT_GAP])
        right = self.label_beams.find(sites.right, labels[:, RIGHT_GAP])
        return right.where(swapped, left), left.where(swapped, right)

    def recombination_keys(self, candidates: Hypotheses) -> Tensor:
        return fold_into(
            super().recombination_keys(candidates), take(self._labels, candidates.step.option + 1)
        )

    def keep_best(self, width: int, candidates: Hypotheses, keep_edges: bool) -> None:
        super().keep_best(width, candidates, keep_edges)
        if width < self.config.rule_span:
            self.label_beams.add_new(self._labels)

    def _applied(self, steps: Steps) -> Hypotheses:
        """The applications of rules that `steps` name, scored in full."""
        below = self.beams.hypotheses
        scores, states = self._rules.apply(steps, self.cells.spans[steps.cell], below.states)
        return Hypotheses(
            steps, scores + take(below.score, steps.first) + take(below.score, steps.second), states
        )
