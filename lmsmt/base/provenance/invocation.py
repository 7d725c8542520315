"""A command as it was given, for the parts of it that keep a record or run it again with another seed."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any

_current: ContextVar["Invocation"] = ContextVar("invocation")


@dataclass(frozen=True)
class Invocation:
    """A command with its composed settings, so that editing a recipe does not change a queued job."""

    command: str
    arguments: list[str]
    settings: dict[str, Any]  # Only those that the user or a recipe gave.
    by_seed: dict[int, dict[str, Any]] = field(default_factory=dict)
    """The settings for each of `seeds=`. They differ where the recipe has `${seed}`."""

    def changed(self, changes: dict[str, Any]) -> "Invocation":
        """A copy of the invocation with other values for some options."""
        by_seed = {seed: each | changes for seed, each in self.by_seed.items()}
        return replace(self, settings=self.settings | changes, by_seed=by_seed)

    @staticmethod
    def current() -> "Invocation":
        """The invocation of the command that is being carried out."""
        return _current.get()

    @contextmanager
    def as_current(self) -> Iterator[None]:
        """Be `current` while the context lasts."""
        token = _current.set(self)
        try:
            yield
        finally:
            _current.reset(token)
