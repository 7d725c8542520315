"""The options of a batch as the kernel reads them: scored, and in one run for each span."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import prefix_sums, take
from lmsmt.base.tensors.packing import pack
from lmsmt.contract.inputs import Options
from lmsmt.contract.scorer import Scorer, States
from lmsmt.search.options import OptionGroups


@dataclass(frozen=True)
class Leaves:
    """A leaf is a row of `states`. Spans with the same words may share their leaves, and their scores too."""

    options: Options
    option_rows: Tensor | None  # (score,): the row of `options`, if it is not that of the score
    scores: Tensor  # (score,)
    states: States
    groups: OptionGroups  # Its `first` names leaves.
    first_score: Tensor  # (span,)

    @classmethod
    def of_groups(cls, groups: OptionGroups, scorer: Scorer) -> "Leaves":
        """Score each distinct phrase pair once, and then each place of it if a feature reads contexts."""
        scores, states = scorer.start_without_context(groups.distinct)
        if not scorer.options_need_context:
            return cls(groups.distinct, None, scores, states, groups, groups.first)
        scores = scorer.add_context(groups.options, take(scores, groups.rows.values))
        return cls(groups.options, None, scores, states, groups, groups.rows.offsets[:-1])

    @classmethod
    def of_options(cls, options: Options, scorer: Scorer) -> "Leaves":
        """Score options that come in any order, as they do once a feature has offered some."""
        scores, states = scorer.start(options)
        keys, order = pack(options.sentence, (options.start << 16) + options.end).sort(stable=True)
        sizes = torch.unique_consecutive(keys, return_counts=True)[1]
        first = prefix_sums(sizes)[:-1]
        sentence, start, end = (take(each, take(order, first)) for each in options.columns()[:3])
        groups = OptionGroups(options, sentence, start, end, first, sizes)
        return cls(options, order, take(scores, order), tuple(each[order] for each in states), groups, first)
