"""Printing what was understood of a file."""

from typing import Any

_TITLES = {"decisions": "Read as", "first": "First", "skipped": "Left out", "doubts": "Note"}


def inspect(config: Any, found: dict[str, Any]) -> None:
    """Print the outcome of `lmsmt inspect`, with a line for each fact."""
    rows = {
        "File": [found["file"]],
        "Kind": [found["kind"]],
        "Format": [found["format"]],
        "Columns": [", ".join(found["columns"])] * bool(found["columns"]),
        "Holds": [found["amount"]],
    }
    for title, lines in (rows | {title: found[key] for key, title in _TITLES.items()}).items():
        for number, line in enumerate(lines):
            print(f"{title * (not number):10}{line}")
