"""Between named weights or feature values, and flat vectors."""

from collections.abc import Mapping, Sequence

from numpy.typing import NDArray
from torch import Tensor

Weights = Mapping[str, Sequence[float]]
"""By the name of each feature, its weights. The values of a translation have the same form."""


def flatten(weights: Weights, names: Sequence[str]) -> list[float]:
    """The weights, or the values, of the named features in a row."""
    return [weight for name in names for weight in weights[name]]


def with_vector(weights: Weights, names: Sequence[str], vector: NDArray) -> dict[str, list[float]]:
    """`weights`, with `vector` in place of what `flatten` would give."""
    values = iter(vector.tolist())
    changed = {name: [next(values) for _ in weights[name]] for name in names}
    return {name: changed.get(name, list(each)) for name, each in weights.items()}


def as_floats(weights: Sequence[float] | Tensor) -> list[float]:
    """The present weights of a feature. They are a tensor once `System.parameters` has been asked for."""
    return weights.tolist() if isinstance(weights, Tensor) else list(weights)
