"""A BTG tree as a picture. Leaves stand in source order, and a red bar marks each inversion."""

from collections.abc import Sequence
from html import escape
from typing import Any
from unicodedata import east_asian_width

_LETTER, _GAP, _LEVEL, _LINE = 8, 16, 22, 18  # In pixels.
_RED, _BLUE = "#c0392b", "#1f5fa8"


def draw(nodes: Sequence[Any], translation: Sequence[str]) -> str:
    """SVG of the `nodes` of `Tree.flat`, with each phrase above its translation and the whole at the foot."""
    open_nodes: list[tuple[int, int]] = []  # Where the subtrees so far have their tops. Leaves lie at y = 0.
    labels, straight, inverted, right = [], list[str](), list[str](), 0
    for node in nodes:
        if isinstance(node, bool):
            (x1, y1), (x2, y2) = open_nodes[-2:]
            x, y = (x1 + x2) // 2, min(y1, y2) - _LEVEL
            edges = f"M{x1} {y1}L{x} {y}L{x2} {y2}"
            (inverted if node else straight).append(f"{edges}M{x - 9} {y}h18" if node else edges)
            open_nodes[-2:] = [(x, y)]
        else:
            source, target = map(side_text, node)
            width = max(_width(source), _width(target)) + _GAP
            x, right = right + width // 2, right + width
            labels += [_text(source, x, 1), _text(target, x, 2, f' fill="{_BLUE}"')]
            first = len(open_nodes) - sum(isinstance(each, int) for each in node[0])
            parts = [*open_nodes[first:], (x, 0)]  # A rule stands after what fills its gaps.
            x, y = (
                sum(x for x, _ in parts) // len(parts),
                min(y for _, y in parts) - _LEVEL * (len(parts) > 1),
            )
            straight += [f"M{x} {y}L{below} {top}" for below, top in parts if len(parts) > 1]
            open_nodes[first:] = [(x, y)]
    whole = " ".join(translation)
    top, width = open_nodes[0][1] - _GAP // 2, max(right, _width(whole) + _GAP)
    height = 4 * _LINE + _GAP // 2 - top
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" '
        f'viewBox="0 {top} {width} {height}" font-family="monospace" font-size="13" text-anchor="middle" '
        'style="background:#fff">'
        f'<path d="{"".join(straight)}" fill="none" stroke="#555"/>'
        f'<path d="{"".join(inverted)}" fill="none" stroke="{_RED}" stroke-width="2"/>'
        f"""{"".join(labels)}{_text(whole, width // 2, 4, f' fill="{_BLUE}"')}</svg>"""
    )


def side_text(side: Sequence[str | int]) -> str:
    """The words of a phrase or of a rule, with `[1]` and `[2]` for its gaps."""
    return " ".join(each if isinstance(each, str) else f"[{each}]" for each in side)


def _width(text: str) -> int:
    return _LETTER * sum(2 if east_asian_width(letter) in "WF" else 1 for letter in text)


def _text(text: str, x: int, line: int, style: str = "") -> str:
    allowed = "".join(letter if letter >= " " else "\ufffd" for letter in text)  # XML has no controls.
    return f'<text x="{x}" y="{line * _LINE}"{style}>{escape(allowed)}</text>'
