"""Tables as text. In each format, what a cell holds stays text."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

Rows = Iterable[Sequence[object]]

_LATEX = {sign: f"\\{sign}" for sign in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # After the end of a row, these two would be read as its options.
    "*": "{*}",
    "±": r"$\pm$",
}


def markdown_table(titles: Sequence[str], rows: Rows) -> str:
    """A Markdown table with columns of even width. A float gets one decimal, and None an empty cell."""
    cells = [
        [re.sub(r"\||<(?=[A-Za-z/!?])", r"\\\g<0>", _cell(each)) for each in row] for row in (titles, *rows)
    ]
    widths = [max(3, *map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def latex_table(titles: Sequence[str], rows: Rows) -> str:
    """A LaTeX `tabular`, which needs no package. A float gets one decimal, and None an empty cell."""
    escapes = str.maketrans(_LATEX)
    head, *body = (
        " & ".join(_cell(each).translate(escapes) for each in row) + r" \\" for row in (titles, *rows)
    )
    opening = rf"\begin{{tabular}}{{l{'r' * (len(titles) - 1)}}}"
    return "\n".join([opening, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def csv_table(titles: Sequence[str], rows: Rows) -> str:
    """CSV for spreadsheets, with a byte-order mark, and an apostrophe before text like a formula."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [f"'{each}" if isinstance(each, str) and re.match(r"\s*[-=+@]", each) else each for each in row]
        for row in (titles, *rows)
    )
    return "\ufeff" + text.getvalue().removesuffix("\n")


def _cell(value: object) -> str:
    return "" if value is None else f"{value:.1f}" if isinstance(value, float) else str(value)
