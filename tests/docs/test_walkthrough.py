"""The page "One sentence through the decoder" must show what the code does."""

import re
from pathlib import Path

import pytest

from lmsmt import command
from tests.helpers import write
from website.figures import FIGURES, LONGEST_PHRASE, SENTENCE, draw_all, phrase_pairs, train

PAGE = Path(__file__).parents[2] / "docs/guide/walkthrough.md"


def words_of(picture):
    return re.findall(r">([^<>]+)</text>", picture.read_text())


def test_the_boxes_are_the_phrase_pairs_of_the_definition():
    links = [(0, 0), (1, 2), (2, 1), (4, 4), (5, 5), (6, 3), (7, 6)]

    def spans(size):
        return [(start, end) for start in range(size) for end in range(start + 1, size + 1)]

    expected = [
        (a, b, c, d)
        for a, b in spans(8)
        for c, d in spans(7)
        if max(b - a, d - c) <= LONGEST_PHRASE
        and any(a <= i < b for i, _ in links)
        and all((a <= i < b) == (c <= j < d) for i, j in links)
    ]
    assert sorted(phrase_pairs("x" * 8, "y" * 7, links)) == expected


@pytest.mark.slow
def test_the_stored_figures_and_the_tree_are_those_of_the_code(tmp_path):
    system, tree = tmp_path / "walk", tmp_path / "tree"
    train(system)
    draw_all(system, tmp_path)
    for name in ("links.svg", "phrases.svg", "chart.svg", "tree.svg"):
        assert words_of(tmp_path / name) == words_of(FIGURES / name) != [], "Run make figures."

    command(
        "translate", f"system={system}", f"input={write(tmp_path / 'in', SENTENCE)}", f"tree_output={tree}"
    )
    assert f"```text\n{tree.read_text()}```" in PAGE.read_text()
