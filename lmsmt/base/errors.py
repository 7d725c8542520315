"""The error that users see, and checks that raise it."""

import difflib
from collections.abc import Iterable


class LmsmtError(Exception):
    """Something the user can mend. The message names the cause and the remedy."""


def require(condition: bool, message: str) -> None:
    """Refuse with `message` unless `condition` holds."""
    if not condition:
        raise LmsmtError(message)


def require_at_least(minimum: float, **options: float | None) -> None:
    """Refuse any of the named options that is set and below `minimum`."""
    for name, value in options.items():
        require(value is None or value >= minimum, f"{name} must be at least {minimum}, not {value}.")


def require_choice(kind: str, name: object, choices: Iterable[str]) -> None:
    """Refuse a `name` that is not among `choices`, and offer the nearest ones."""
    valid = sorted(choices)
    if name in valid:
        return
    nearest = difflib.get_close_matches(str(name), valid)
    if nearest:
        raise LmsmtError(f"Unknown {kind} '{name}'. Did you mean {' or '.join(nearest)}?")
    raise LmsmtError(f"Unknown {kind} '{name}'. Choose from: {', '.join(valid) or 'nothing here'}.")
