"""Forced decoding with gaps. A rule's place in the reference follows from that of what fills it."""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, expand, pick, take
from lmsmt.base.tensors.packing import pack
from lmsmt.contract.gaps import Rules
from lmsmt.search.chart.forced import ForcedChart, Places, place_options, places_of
from lmsmt.search.chart.gaps.chart import GapChart
from lmsmt.search.chart.gaps.sites import Sites
from lmsmt.search.forest.hypergraph import NO_CHILD, Steps


class ForcedGapChart(ForcedChart, GapChart):
    """A forced chart that tries each rule with each filling, and keeps what spells part of the reference."""

    options: Rules

    @staticmethod
    def placed(options: Rules, references: Ragged) -> tuple[Rules, Places]:
        """Each phrase pair at each of its places, then the rules with gaps whose words the reference has."""
        phrases, places = place_options(options[pick(options.gap_count == 0)], references)
        words = options.target.words
        wanted = pack(take(options.sentence, words.rows), words.values)
        missing = words.sum((~torch.isin(wanted, pack(references.rows, references.values))).long())
        others = options[pick((options.gap_count > 0) & (missing == 0))]
        return Rules.concatenate([phrases, others]), Places.concatenate([places, places.blank(len(others))])

    def choose_applications(self, width: int, sites: Sites) -> Steps:
        options = self.patterns[sites.pattern]
        sites, sizes = sites[options.rows], (self.label_beams.priority > -torch.inf).sum(1)
        first, second = self.beams_for(sites, options.values)
        row, pair = expand(take(sizes, first) * take(sizes, second))
        first, second, option = take(first, row), take(second, row), take(options.values, row)
        children = (
            self.label_beams.member(first, pair // take(sizes, second)),
            self.label_beams.member(second, pair % take(sizes, second)),
        )
        steps = Steps(take(sites.cell, row), option, *children, take(self.options.swapped, option))
        return steps[pick(self._spell_reference(steps))]

    def _spell_reference(self, steps: Steps) -> Tensor:
        """`(step,)`: whether a rule's words and its fillings together are a span of the reference."""
        places, seams = places_of(self.beams.hypotheses), take(self.options.seams, steps.option)
        first, second, words = (
            places[steps.first],
            places[steps.second],
            self.options.target.words[steps.option],
        )
        # (word,): where each word of the rule would stand, given the place of the earlier filling.
        position = words.positions + take(first.start - seams[:, 0], words.rows)
        for seam, child in zip(seams.T, (first, second), strict=True):
            position += take(child.end - child.start, words.rows) * (
                words.positions >= take(seam, words.rows)
            )
        sentence = take(take(self.options.sentence, steps.option), words.rows)
        inside = position.clamp(min=0).minimum(take(self.references.lengths, sentence) - 1)
        is_wrong = (inside != position) | (self.references.at(sentence, inside) != words.values)
        follows = (steps.second == NO_CHILD) | (second.start == first.end + seams[:, 1] - seams[:, 0])
        return follows & (words.sum(is_wrong.long()) == 0)
