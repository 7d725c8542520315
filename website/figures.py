"""Draw the figures of the page "One sentence through the decoder": `python -m website.figures`.

They show a real system of the toy language, which is trained here with the page's own command.
"""

import json
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from textwrap import fill
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

import lmsmt
from lmsmt.base.tensors import Ragged
from lmsmt.features import AlignedBitext
from lmsmt.tables.align.blocks import find_blocks, widen_targets
from lmsmt.tables.align.links import Link, parse_links

FIGURES = Path(__file__).parents[1] / "docs/guide/figures"
SENTENCE = "un pono pemi go li voti maki ."
LONGEST_PHRASE = 2

_RED, _BLUE, _GREY, _PALE = "#c0392b", "#1f5fa8", "#bbbbbb", "#dce8f6"

Span = tuple[int, int]


def train(system: Path) -> None:
    """Build the page's system in the directory `system`."""
    lmsmt.command("run", "data=toy", f"phrases.max_length={LONGEST_PHRASE}", f"out={system}", "threads=1")


def draw_all(system: Path, folder: Path) -> None:
    """Write links.svg, phrases.svg, chart.svg and tree.svg into `folder`, for a `system` from `train`."""
    source = SENTENCE.split()
    with TemporaryDirectory() as scratch:
        exported, text, forest = (Path(scratch, each) for each in ("moses", "in", "forest"))

        # The sentence is a training pair, so an export has its translation and its links.
        lmsmt.command("export-moses", f"system={system}", f"out={exported}")
        sides = (
            (exported / f"train.{side}").read_text().splitlines() for side in ("source", "target", "align")
        )
        target, links = next(
            (other.split(), parse_links(linked.split()))
            for one, other, linked in zip(*sides, strict=True)
            if one == SENTENCE
        )

        text.write_text(f"{SENTENCE}\n")
        lmsmt.command("translate", f"system={system}", f"input={text}", f"forest_output={forest}")
        cells = best_of_cells(json.loads(forest.read_text())["pieces"][0])
        tree = lmsmt.System.load(system).nbest([SENTENCE], 1)[0][0].tree
    assert tree

    _save(_draw_links(source, target, links, []), folder / "links.svg")
    _save(_draw_links(source, target, links, phrase_pairs(source, target, links)), folder / "phrases.svg")
    _save(_draw_chart(source, cells, tree), folder / "chart.svg")
    (folder / "tree.svg").write_text(f"{tree.svg()}\n")


def phrase_pairs(source: Sequence[str], target: Sequence[str], links: list[Link]) -> list[tuple[int, ...]]:
    """What extraction takes from one pair, as (source start, source end, target start, target end)."""
    words = (Ragged.from_lists([range(len(side))]) for side in (source, target))
    pair = AlignedBitext(*words, Ragged.from_lists([links], columns=2))
    blocks = widen_targets(pair, find_blocks(pair, LONGEST_PHRASE), LONGEST_PHRASE)
    return list(zip(*(column.tolist() for column in blocks.columns()), strict=True))


def best_of_cells(forest: dict[str, Any]) -> dict[Span, tuple[float, list[str]]]:
    """The score and the words of the best hypothesis of each span, in a forest of `forest_output`."""
    # Edges are sorted by their heads and children come first, so one pass finds each node's best.
    best: dict[int, tuple[float, list[str]]] = {}
    for edge in forest["edges"]:
        parts = [best[child] for child in edge.get("children", ())]
        words = edge.get("words") or [word for _, own in parts for word in own]
        found = edge["score"] + sum(score for score, _ in parts), words
        best[edge["head"]] = max(found, best.get(edge["head"], found))
    return {tuple(forest["nodes"][node]): best[node] for node in sorted(best, key=best.__getitem__)}


def _draw_links(
    source: Sequence[str], target: Sequence[str], links: list[Link], pairs: list[tuple[int, ...]]
) -> Figure:
    figure, axes = _canvas(4.4, 3.7)
    for row in range(len(target)):
        for column in range(len(source)):
            axes.add_patch(Rectangle((column, row), 1, 1, fill=False, edgecolor=_GREY, linewidth=0.5))
    axes.scatter([i + 0.5 for i, _ in links], [j + 0.5 for _, j in links], s=90, color="black")
    for left, right, top, bottom in pairs:
        # Larger boxes lie further out, so that nested ones can be told apart.
        width, height = right - left, bottom - top
        inset, colour = (0.2, _BLUE) if width == height == 1 else (0.17 - 0.03 * (width + height), _RED)
        box = (left + inset, top + inset), width - 2 * inset, height - 2 * inset
        axes.add_patch(Rectangle(*box, fill=False, edgecolor=colour, linewidth=1.3))
    for column, word in enumerate(source):
        axes.text(column + 0.5, -0.2, word, ha="center")
    for row, word in enumerate(target):
        axes.text(-0.2, row + 0.5, word, ha="right", va="center", color=_BLUE)
    axes.set(xlim=(-1.5, len(source) + 0.1), ylim=(len(target) + 0.1, -0.8))
    return figure


def _draw_chart(
    source: Sequence[str], cells: dict[Span, tuple[float, list[str]]], tree: lmsmt.Tree
) -> Figure:
    figure, axes = _canvas(8, 5.6)
    nodes = {(start, start + len(node.source)): node for start, node in tree.placed_nodes()}
    for width in range(1, len(source) + 1):
        for start in range(len(source) - width + 1):
            span, corner = (start, start + width), (start + (width - 1) / 2, width - 1)
            node = nodes.get(span)
            axes.add_patch(Rectangle(corner, 1, 1, facecolor=_PALE if node else "white", edgecolor=_GREY))
            if node and node.inverted:
                axes.add_patch(Rectangle(corner, 1, 1, fill=False, edgecolor=_RED, linewidth=2, zorder=2))
            if span in cells:
                words = fill(" ".join(cells[span][1]), 12)
                axes.text(corner[0] + 0.5, width - 0.5, words, ha="center", va="center", color=_BLUE, size=9)
    for start, word in enumerate(source):
        axes.text(start + 0.5, -0.35, word, ha="center")
    axes.set(xlim=(-0.1, len(source) + 0.1), ylim=(-0.55, len(source) + 0.1))
    return figure


def _canvas(width: float, height: float) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(width, height))
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set_axis_off()
    return figure, axes


def _save(figure: Figure, path: Path) -> None:
    """Words stay text, and the file is the same each time."""
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "lmsmt"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


if __name__ == "__main__":
    with TemporaryDirectory() as directory:
        train(Path(directory))
        draw_all(Path(directory), FIGURES)
