"""What every decoder of trees is given. Position 0 is the root, and the words count from 1."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.tensors import Ragged, take


@dataclass(frozen=True)
class Scores:
    """The scores of the parts of trees. A tree sums its arcs, and its children with their inner siblings."""

    lengths: Tensor  # (sentence,)
    arcs: Tensor  # (sentence, head, child)
    # (sentence, head, sibling, child). The innermost child on a side has the head itself for its sibling.
    # The root's one child has no such score.
    siblings: Tensor | None = None

    def of_parts(self, sentence: Tensor, head: Tensor, sibling: Tensor, child: Tensor) -> Tensor:
        """What each child adds to a tree. All four are `(part,)`."""
        arcs = self.arcs[sentence, head, child]
        return (
            arcs
            if self.siblings is None
            else arcs + self.siblings[sentence, head, sibling, child] * (head > 0)
        )

    def of_trees(self, heads: Ragged) -> Tensor:
        """`(sentence,)`: the score of each tree, which `heads` gives by the head of each word."""
        return heads.sum(self.of_parts(heads.rows, heads.values, inner_siblings(heads), heads.positions + 1))


def inner_siblings(heads: Ragged) -> Tensor:
    """`(word,)`: the next child of the same head towards that head, or else the head."""
    child = heads.positions + 1
    family = (heads.rows * 2**20 + heads.values) * 2 + (child > heads.values)
    order = (family * 2**20 + (child - heads.values).abs()).argsort()
    family, child, head = (take(each, order) for each in (family, child, heads.values))
    is_first = (family != family.roll(1)) | (torch.arange(len(order), device=order.device) == 0)
    return torch.empty_like(order).index_copy_(0, order, head.where(is_first, child.roll(1)))
