"""Tables for people to read."""

from collections.abc import Iterable, Sequence


def markdown_table(titles: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """With columns of even width. A float gets one decimal, and None leaves its cell empty."""
    cells = [list(map(_cell, row)) for row in (titles, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def _cell(value: object) -> str:
    return (
        ""
        if value is None
        else f"{value:.1f}"
        if isinstance(value, float)
        else str(value).replace("|", r"\|")
    )
