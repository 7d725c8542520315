"""A generative model of children, counted from a treebank, with the reductions of the paper's Table 2."""

from collections.abc import Iterator
from functools import reduce

import torch
from torch import Tensor, nn

from lmsmt.base.tensors.hashing import append
from lmsmt.base.tensors.lookup import values_of
from lmsmt.models.parsing.reranking.forest import NOBODY
from lmsmt.models.parsing.templates import Columns

# Each term has its outcome, and its contexts from the smallest on. The counts of alternatives are added. A
# name
# is w for the word or t for the tag, with the child, the head, the sibling, or the earlier sibling or parent.
_TERMS = (
    ("tc", ["th ts te", "th ws ts te|wh th ts te", "wh th ws ts te", "wh th ws ts we te"]),
    ("wc", ["tc", "tc th ts", "tc wh th ts"]),
    ("distance", ["tc th ts", "wc tc th ts"]),
)
_BACK_OFF = 3.0  # The weight of the next smaller context, as a number of events (Eisner 1996).
_LEAST_COUNT, _LEAST_TOTAL = 0.005, 0.5


class GenerativeModel(nn.Module):
    """A tri-sibling or grandsibling model, counted from a treebank and smoothed by back-off.

    Events are `(event, field)`, with the fields of `Event`, and each has its sentence.
    """

    keys: Tensor  # (key,), sorted: of contexts, and of contexts with their outcomes
    counts: Tensor  # (key,)

    def __init__(self) -> None:
        super().__init__()
        for name in ("keys", "counts"):
            self.register_buffer(name, torch.zeros(1, dtype=torch.int64))

    def estimate(self, columns: Columns, sentence: Tensor, events: Tensor) -> None:
        keys = [
            keys.flatten() for term in _keys(columns, sentence, events) for level in term for keys in level
        ]
        self.keys, self.counts = torch.cat(keys).unique(return_counts=True)

    def forward(self, columns: Columns, sentence: Tensor, events: Tensor) -> Tensor:
        """`(event,)`: log probabilities. The end of a side has a tag of its own, and no word or distance."""
        terms = []
        for term in _keys(columns, sentence, events):
            (found, total), *larger = (
                [values_of(self.keys, self.counts, keys).sum(0) for keys in level] for level in term
            )
            probability = (found + _LEAST_COUNT) / (total + _LEAST_TOTAL)
            for found, total in larger:
                probability = (found + _BACK_OFF * probability) / (total + _BACK_OFF)
            terms.append(probability.log())
        return terms[0] + (terms[1] + terms[2]) * (events[:, 0] != NOBODY)


def _keys(columns: Columns, sentence: Tensor, events: Tensor) -> Iterator[list[tuple[Tensor, Tensor]]]:
    """For each term and each of its levels, two `(alternative, event)` tables: with the outcome, and
    without."""
    values = {
        kind + role: columns.tables[kind][sentence, events[:, field]]
        for kind in "wt"
        for field, role in enumerate("chse")
    }
    values["distance"] = torch.bucketize((events[:, 0] - events[:, 1]).abs(), events.new_tensor([1, 2, 6]))
    for number, (outcome, levels) in enumerate(_TERMS):
        contexts = (
            torch.stack(
                [
                    reduce(
                        append,
                        map(values.__getitem__, names.split()),
                        events[:, 4] + 2 * (100 * number + 10 * depth + way),
                    )
                    for way, names in enumerate(level.split("|"))
                ]
            )
            for depth, level in enumerate(levels)
        )
        yield [(append(each, values[outcome]), each) for each in contexts]
