"""How a table spells rules: gaps and labels are negative numbers among the words.

A source gap is `GAP`. On the target side, each gap has a symbol that holds its number in the source and its
label, and one more symbol at the end holds the label of the rule. That one is left out for the label 0, so an
unlabelled rule without gaps is spelt as a phrase pair is. Links count source symbols, but only target words.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, Record, pick, take
from lmsmt.base.tensors.groups import count

GAP = -2
LEFT_GAP, RIGHT_GAP, WHOLE = range(3)
"""The parts of a rule that have a label. A single gap is the left one."""


def symbol_of(part: Any, label: Any) -> Any:
    """The target symbol of a part with its label, for integers or for tensors."""
    return GAP - 1 - (3 * label + part)


def meaning_of(symbol: Any) -> tuple[Any, Any]:
    """The part and the label."""
    return (GAP - 1 - symbol) % 3, (GAP - 1 - symbol) // 3


@dataclass(frozen=True)
class TargetSides(Record):
    """What the target symbols of rules say."""

    words: Ragged
    seams: Tensor  # (rule, 2): how many words precede the earlier and the later gap; all, for a missing one
    swapped: Tensor  # (rule,): the right gap is the earlier one
    labels: Tensor  # (rule, part)

    @classmethod
    def read(cls, symbols: Ragged) -> "TargetSides":
        rules, special = len(symbols), pick(symbols.values < 0)
        rule, (part, label) = take(symbols.rows, special), meaning_of(take(symbols.values, special))
        lengths = symbols.lengths - count(rule, rules)
        labels = rule.new_zeros(3 * rules).scatter_(0, 3 * rule + part, label)
        places = symbols.lengths.repeat_interleave(3) + 1
        left, right, _ = places.scatter_(0, 3 * rule + part, take(symbols.positions, special)).view(-1, 3).T
        seams = torch.stack([left.minimum(right), left.maximum(right) - 1], dim=1).minimum(lengths[:, None])
        words = Ragged.from_lengths(take(symbols.values, pick(symbols.values >= 0)), lengths)
        return cls(words, seams, right < left, labels.view(-1, 3))
