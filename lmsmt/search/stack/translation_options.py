"""Translation options with future costs, from which the constraints that need no chart choose.

A search from the right sees each sentence mirrored, so all positions here count from where it starts.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, expand, pick, prefix_sums, take
from lmsmt.base.tensors.groups import best_of_each, count, maximum, order_best_first
from lmsmt.contract.inputs import Options, Source
from lmsmt.search.chart.walls import Walls
from lmsmt.search.config import SearchConfig
from lmsmt.search.punctuation import marks_before

_HOPELESS = -1e4  # The future cost of words that only some longer phrase translates.


@dataclass(frozen=True)
class Choices(Record):
    """Spans that hypotheses may translate next. Each field is `(choice,)`."""

    row: Tensor  # The hypothesis.
    span: Tensor
    start: Tensor
    end: Tensor


class TranslationOptions:
    """The options of a batch, with `estimates: (option,)` of what each will add to a score."""

    def __init__(
        self, source: Source, options: Options, estimates: Tensor, backward: bool, config: SearchConfig
    ) -> None:
        self.words, self.backward, self._estimates = source.words, backward, estimates
        self._candidates, self._size = config.bin_candidates, int(source.words.lengths.max()) + 1

        # Group the options by their span and their gaps, best first. The groups come by first word.
        start, end = self.mirrored(options.sentence, options.start, options.end)
        word = take(self.words.offsets, options.sentence) + start
        keys = ((word * self._size + end) << 24) + options.shapes
        _, span, sizes = keys.unique(return_inverse=True, return_counts=True)
        self._options = Ragged.from_lengths(order_best_first(span, estimates), sizes)
        self.leaders = best = self._options.first  # (span,): its best option
        self._start, self._end, self.best = take(start, best), take(end, best), take(estimates, best)
        self._before = prefix_sums(count(take(word, best), len(self.words.values)))
        self._future = self._future_costs(take(options.sentence, best), take(options.gap_count, best) > 0)
        self._next_wall = self._next_walls(source, config.punctuation)

    def mirrored(self, sentence: Tensor, start: Tensor, end: Tensor) -> tuple[Tensor, Tensor]:
        """Spans of the source in the positions of the search, or the other way round."""
        length = take(self.words.lengths, sentence)
        return (length - end, length - start) if self.backward else (start, end)

    def future(self, sentence: Tensor, start: Tensor, end: Tensor) -> Tensor:
        """The best sum of estimates for translating each span."""
        return take(self._future, (sentence * self._size + start) * self._size + end)

    def cutting(self, sentence: Tensor, low: Tensor, choices: Choices, high: Tensor) -> Tensor:
        """How the future cost changes if each choice is cut out of the gap from `low` to `high`."""
        left, right = self.future(sentence, low, choices.start), self.future(sentence, choices.end, high)
        return left + right - self.future(sentence, low, high)

    def next_wall(self, sentence: Tensor, position: Tensor) -> Tensor:
        """The first word from `position` on that nothing may be moved across, or the sentence's end."""
        return take(self._next_wall, sentence * self._size + position)

    def starting(self, sentence: Tensor, low: Tensor, high: Tensor) -> Choices:
        """For each row, all spans that start from `low` up to `high`."""
        base = take(self.words.offsets, sentence)
        first = take(self._before, base + low)
        row, rank = expand(take(self._before, base + high) - first)
        span = take(first, row) + rank
        return Choices(row, span, take(self._start, span), take(self._end, span))

    def best_options(
        self, sentence: Tensor, priority: Tensor, span: Tensor, gain: Tensor
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The best moves of each sentence: the choice, the option and the gain with the option's estimate.

        The arguments are `(choice,)`, and `gain` holds all that does not depend on the option.
        """
        priority, sentences = priority + gain, len(self.words)
        # Prune the choices by their best options, and then all options of those that are left.
        chosen = best_of_each(sentence, priority + take(self.best, span), sentences, self._candidates)
        options = self._options[take(span, chosen)]
        chosen, estimates = take(chosen, options.rows), take(self._estimates, options.values)
        kept = best_of_each(
            take(sentence, chosen), take(priority, chosen) + estimates, sentences, self._candidates
        )
        chosen = take(chosen, kept)
        return chosen, take(options.values, kept), take(gain, chosen) + take(estimates, kept)

    def _future_costs(self, sentence: Tensor, is_rule: Tensor) -> Tensor:
        """`(sentence, start, end)`, flattened: the best sum of phrase pairs that covers each span."""
        size = self._size
        place = (sentence * size + self._start) * size + self._end
        best = self.best.masked_fill(is_rule, _HOPELESS)
        phrases = maximum(place, best, len(self.words) * size * size, _HOPELESS).view(-1, size, size)
        table = torch.full_like(phrases, -torch.inf)
        table.diagonal(dim1=1, dim2=2).fill_(0.0)
        for end in range(1, size):
            table[:, :end, end].copy_((table[:, :end, :end] + phrases[:, None, :end, end]).amax(2))
        return table.view(-1)

    def _next_walls(self, source: Source, at_punctuation: bool) -> Tensor:
        """`(sentence, position)`, flattened: the first wall from each position on.

        Markup and ordered placeholders are walls, and so keep their order. Brackets are too common for that.
        """
        words, walls = self.words, Walls.of(source)
        sums = [walls.ordered, walls.markup] if walls else []
        sums += [marks_before(source).values] if at_punctuation else []
        is_wall = words.with_values(sum((each.diff() != 0 for each in sums), torch.zeros_like(words.values)))
        at = pick((is_wall.reversed() if self.backward else is_wall).values)
        table = words.lengths[:, None].repeat(1, self._size)
        table[take(words.rows, at), take(words.positions, at)] = take(words.positions, at)
        return table.flip(1).cummin(1).values.flip(1).flatten()
