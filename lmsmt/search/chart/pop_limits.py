"""Pop limits: how many merges each cell may score in full.

Spans of one width that overlap cannot both be part of a translation. They are therefore ranked by their best
merge, together with a guess at what the words outside them will cost. A span that `r` such rivals beat gets
`1 / (r + 1)` of the candidates. No cell is closed, so every sentence keeps a translation.
"""

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take
from lmsmt.base.tensors.groups import maximum
from lmsmt.contract.inputs import Spans
from lmsmt.search.config import SearchConfig

NEARLY_WHOLE = 2  # Words outside a span.


class PopLimits:
    """The pop limits of the cells of one batch."""

    def __init__(self, spans: Spans, sentences: Ragged, outside: Tensor | None, config: SearchConfig) -> None:
        """`outside: (cell,)` estimates the words outside each span. Without it, the cells are not ranked."""
        self._outside, self._words, lengths = outside, len(sentences.values), sentences.lengths
        self._first_word = take(sentences.offsets, spans.sentence) + spans.start
        # The grid cannot foresee what the ends of the sentence add, so many search errors arise in the few
        # cells that cover nearly all of it. Those look at more candidates.
        is_final = take(lengths, spans.sentence) - (spans.end - spans.start) <= NEARLY_WHOLE
        self._most = config.candidate_count * (1 + (config.final_factor - 1) * is_final)

    def candidates(self, cells: slice, width: int, best: Tensor) -> Tensor:
        """`(cell,)`: the limits of `cells` of one `width`, whose best merges score `best: (cell,)`."""
        if self._outside is None:
            return self._most[cells]
        word, promise = self._first_word[cells], best + self._outside[cells]
        # By first word, with a margin. The spans of two sentences always start at least `width` apart.
        table = promise.new_full((self._words + 2 * width,), -torch.inf).scatter_(
            0, word + width - 1, promise
        )
        # (cell, 2 * width - 1): the spans that overlap each, itself among them.
        rivals = take(table, word[:, None] + torch.arange(2 * width - 1, device=word.device))
        return (self._most[cells] // (1 + (rivals > promise[:, None]).sum(1))).clamp_(min=1)


def outside_scores(spans: Spans, lengths: Tensor, options: Spans, scores: Tensor, widest: int) -> Tensor:
    """`(cell,)`: the best sum of `scores: (option,)` that covers the words before and after each span.

    `widest` is the largest of `lengths: (sentence,)`.
    """
    # A suffix is a prefix of the mirrored sentence, so each sentence has two sides.
    length = take(lengths, options.sentence)
    longest = int((options.end - options.start).max())
    sides = torch.cat([options.sentence, options.sentence + len(lengths)])  # Prefixes, then suffixes.
    end = torch.cat([options.end, length - options.start])
    place = (sides * widest + end - 1) * longest + longest - (options.end - options.start).repeat(2)
    # For each side and last word, the best phrase of each length, with the longest first.
    phrases = maximum(place, scores.repeat(2), 2 * len(lengths) * widest * longest, -torch.inf)

    # Viterbi from the left. `covered` is (side, padding + words): the best cover of so many first words.
    covered = scores.new_full((2 * len(lengths), longest + widest), -torch.inf)
    covered[:, longest - 1].fill_(0.0)
    for last, ending_here in enumerate(phrases.view(-1, widest, longest).unbind(1)):
        covered[:, longest + last].copy_((covered[:, last : last + longest] + ending_here).amax(1))
    before, after = covered[:, longest - 1 :].reshape(2, -1)
    row = spans.sentence * (widest + 1)
    return take(before, row + spans.start) + take(after, row + take(lengths, spans.sentence) - spans.end)
