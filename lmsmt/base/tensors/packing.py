"""Two numbers as one key, which sorts by the first and then by the second."""

import torch
from torch import Tensor


def pack(major: Tensor, minor: Tensor) -> Tensor:
    """One int64 for each pair. The values of `minor` must differ by less than `2 ** 32`."""
    return torch.add(minor, major, alpha=2**32)


def unpack(keys: Tensor) -> tuple[Tensor, Tensor]:
    """The two numbers that `pack` was given, if the minor one was not negative."""
    return keys >> 32, keys & 0xFFFFFFFF
