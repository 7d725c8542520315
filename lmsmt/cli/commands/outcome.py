"""What a command gives back when it has more to print than its results."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Reported(NamedTuple):
    """The results that a caller gets, and the lines that tell a user about them."""

    results: dict[str, Any]
    report: Sequence[str]
