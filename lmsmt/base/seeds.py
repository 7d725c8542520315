"""How the seed of a run reaches the seeds of its models."""

from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

T = TypeVar("T")

DEFAULT_SEED = 1
SAME_FOR_ALL_SEEDS = "same for all seeds"
"""Marks, in its metadata, a field whose seeds must not follow the run's, as those of the held-out splits."""


def seeded(config: T, settings: Any, seed: int) -> T:
    """`config` for a run with this `seed`. It was built from `settings`, and a seed that those give stays.

    Every other option called `seed`, at any depth, moves from its default as far as the run's has from 1.
    """
    changes: dict[str, Any] = {}
    given = settings if isinstance(settings, Mapping) else {}
    for field in fields(config):  # type: ignore[arg-type]
        value = getattr(config, field.name)
        if is_dataclass(value) and not field.metadata.get(SAME_FOR_ALL_SEEDS):
            changes[field.name] = seeded(value, given.get(field.name), seed)
        elif field.name == "seed" and "seed" not in given and isinstance(value, int):
            changes["seed"] = (value + seed - DEFAULT_SEED) % 2**32
    return replace(config, **changes) if changes else config  # type: ignore[type-var]


def without_derived_seeds(resolved: Any, settings: Any) -> Any:
    """The `resolved` settings of a config, less the seeds that its own `settings` leave to the run's."""
    if not isinstance(resolved, Mapping):
        return resolved
    given = settings if isinstance(settings, Mapping) else {}
    return {
        key: without_derived_seeds(each, given.get(key))
        for key, each in resolved.items()
        if key != "seed" or key in given
    }
