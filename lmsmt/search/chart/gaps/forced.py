"""Forced decoding with gaps. A rule's place in the reference follows from that of what fills it."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, pick, take
from lmsmt.contract.gaps import Rules
from lmsmt.contract.inputs import Source
from lmsmt.contract.scorer import Scorer
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.forced import ForcedChart, Places, place_options, places_of
from lmsmt.search.chart.gaps.chart import GapChart
from lmsmt.search.chart.gaps.sites import Sites
from lmsmt.search.config import SearchConfig
from lmsmt.search.forest.hypergraph import NO_CHILD, Steps


def place_rules(rules: Rules, references: Ragged) -> tuple[Rules, Places]:
    """`place_options` for the rules without gaps, and then the others whose words the reference has."""
    phrases, places = place_options(rules[pick(rules.gap_count == 0)], references)
    words = rules.target.words
    wanted = (take(rules.sentence, words.rows) << 32) + words.values
    missing = words.sum((~torch.isin(wanted, (references.rows << 32) + references.values)).long())
    others = rules[pick((rules.gap_count > 0) & (missing == 0))]
    return Rules.concatenate([phrases, others]), Places.concatenate([places, places.blank(len(others))])


class ForcedGapChart(ForcedChart, GapChart):
    """It tries every rule with every filling, and keeps what spells a part of the reference."""

    def __init__(
        self,
        source: Source,
        options: Rules,
        cells: Cells,
        scorer: Scorer,
        config: SearchConfig,
        references: Ragged,
    ) -> None:
        super().__init__(source, options, cells, scorer, config)
        self._references = references

    def choose_applications(self, width: int, sites: Sites) -> Steps:
        options = self.patterns[sites.pattern]
        sites, sizes = sites[options.rows], (self.shelves.priority > -torch.inf).sum(1)
        first, second = self.shelves_for(sites, options.values)
        row, pair = expand(take(sizes, first) * take(sizes, second))
        first, second, option = take(first, row), take(second, row), take(options.values, row)
        children = (
            self.shelves.member(first, pair // take(sizes, second)),
            self.shelves.member(second, pair % take(sizes, second)),
        )
        steps = Steps(take(sites.cell, row), option, *children, take(self.options.swapped, option))
        return steps[pick(self._spell_reference(steps))]

    def _spell_reference(self, steps: Steps) -> Tensor:
        places, seams = places_of(self.beams.hypotheses), take(self.options.seams, steps.option)
        first, second, words = (
            places[steps.first],
            places[steps.second],
            self.options.target.words[steps.option],
        )
        position = words.positions + take(first.start - seams[:, 0], words.rows)
        for seam, child in zip(seams.T, (first, second), strict=True):
            position += take(child.end - child.start, words.rows) * (
                words.positions >= take(seam, words.rows)
            )
        sentence = take(take(self.options.sentence, steps.option), words.rows)
        inside = position.clamp(min=0).minimum(take(self._references.lengths, sentence) - 1)
        is_wrong = (inside != position) | (self._references.at(sentence, inside) != words.values)
        follows = (steps.second == NO_CHILD) | (second.start == first.end + seams[:, 1] - seams[:, 0])
        return follows & (words.sum(is_wrong.long()) == 0)
