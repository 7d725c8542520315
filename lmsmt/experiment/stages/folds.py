"""Parts of the training text that are set aside in turn."""

from dataclasses import dataclass

import torch
from torch import Tensor

from lmsmt.base.errors import require
from lmsmt.base.tensors import pick, take

FOLDS = 5
_LONGEST_BLOCK, _LEAST_BLOCKS = 100, 20  # In pairs, and for each fold.


@dataclass(frozen=True)
class Fold:
    """One of `count` parts of a text. Blocks of neighbours go together, as they share rare words."""

    number: int
    count: int

    def split(self, size: int) -> tuple[Tensor, Tensor]:
        """The rows that it holds out of `size` pairs, shuffled alike under any seed, and the others."""
        require(
            size >= self.count, f"Held-out decoding needs at least {self.count} training pairs. Give it more."
        )
        block = min(max(size // (_LEAST_BLOCKS * self.count), 1), _LONGEST_BLOCK)
        is_own = torch.arange(size, device="cpu") // block % self.count == self.number
        order = torch.randperm(int(is_own.sum()), generator=torch.Generator().manual_seed(0), device="cpu")
        return take(pick(is_own), order), pick(~is_own)
