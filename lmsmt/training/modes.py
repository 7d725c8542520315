"""Taking gradients of a module that acts as it does in evaluation."""

from collections.abc import Iterator
from contextlib import contextmanager

from torch import nn


@contextmanager
def without_dropout(module: nn.Module) -> Iterator[None]:
    """Put `module` into evaluation mode, but for its recurrent layers: cuDNN would give them no gradient."""
    shares = {each: each.dropout for each in module.eval().modules() if isinstance(each, nn.RNNBase)}
    for layer in shares:
        layer.train().dropout = 0.0
    try:
        yield
    finally:
        for layer, share in shares.items():
            layer.eval().dropout = share
