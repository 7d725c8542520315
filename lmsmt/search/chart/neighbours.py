"""LM-dependent threshold pruning (Xiong and Zhang 2015, section 2.5.2).

A hypothesis is judged together with what will probably stand beside it: a quick monotone translation of
the words before its span, and one of the words after it.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, pick, take
from lmsmt.base.tensors.groups import best_rows
from lmsmt.contract.inputs import Spans
from lmsmt.contract.scorer import Scorer, States


class Neighbours:
    """The best monotone translation of each prefix and each suffix of the sentences."""

    def __init__(
        self, scorer: Scorer, sentences: Ragged, options: Spans, scores: Tensor, states: States
    ) -> None:
        """`scores: (option,)` and `states` are those of the hypotheses of options with these spans."""
        self._scorer, self._sentences = scorer, sentences
        # Rows of `_states`: the options, then a prefix ending with each word, then a suffix starting with it.
        words = len(sentences.values)
        self._prefixes, self._suffixes = len(options), len(options) + words
        self._states = tuple(state.concatenate([state, state.blank(2 * words)]) for state in states)
        self._scores = torch.cat([scores, scores.new_zeros(2 * words)])

        base, lengths = take(sentences.offsets, options.sentence), take(sentences.lengths, options.sentence)
        first, last = base + options.start, base + options.end - 1
        for covered in range(1, int(sentences.lengths.max()) + 1):
            # The prefixes of so many words end with an option, and the suffixes start with one.
            rows = pick(options.end == covered)
            self._grow(
                rows,
                self._prefixes + last[rows],
                self._prefixes + first[rows] - 1,
                options.start[rows] > 0,
                append=True,
            )
            rows = pick(lengths - options.start == covered)
            self._grow(
                rows,
                self._suffixes + first[rows],
                self._suffixes + last[rows] + 1,
                (options.end < lengths)[rows],
                append=False,
            )

    def _grow(self, options: Tensor, results: Tensor, rests: Tensor, has_rest: Tensor, append: bool) -> None:
        """Attach each option to the translation of the rest, if there is one, and keep each result's best."""
        rows = pick(has_rest)
        halves = (rests[rows], options[rows]) if append else (options[rows], rests[rows])
        gains, joined = self._scorer.join(self._states, *halves, torch.zeros_like(rows, dtype=torch.bool))
        scores = self._scores[options].index_add_(0, rows, gains + self._scores[rests[rows]])
        distinct, groups = results.unique(return_inverse=True)
        best = best_rows(groups, scores, len(distinct))
        self._scores[distinct] = scores[best]
        for stored, new in zip(self._states, joined, strict=True):
            candidates = stored[options]
            candidates.put(rows, new)
            stored.put(distinct, candidates[best])

    def gains(self, spans: Spans, states: States) -> Tensor:
        """`(hypothesis,)`: what the two seams add, in the better of the straight and the inverted order."""
        base = take(self._sentences.offsets, spans.sentence)
        sides = [
            (self._prefixes + base + spans.start - 1, spans.start > 0),
            (self._suffixes + base + spans.end, spans.end < take(self._sentences.lengths, spans.sentence)),
        ]
        orders = self._scores.new_zeros(2, len(spans))
        for side, (neighbour, exists) in enumerate(sides):
            rows = pick(exists)
            outer, inner = (
                tuple(each[neighbour[rows]] for each in self._states),
                tuple(each[rows] for each in states),
            )
            orders[side].index_add_(0, rows, self._scorer.neighbour_gains(outer, inner, len(rows)))
            orders[1 - side].index_add_(0, rows, self._scorer.neighbour_gains(inner, outer, len(rows)))
        return orders.amax(0)
