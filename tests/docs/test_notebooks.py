"""The notebooks, as they are stored and as they run."""

import re
import shutil

import nbformat
import pytest

from tests.docs.notebooks import NOTEBOOKS, executed

SHOWN = {
    "1-train-and-inspect": r"test BLEU 9\d.*image/svg\+xml",
    "2-write-a-feature": r"\| mine .*\| \+\d.*image/svg\+xml",
    "3-rescore": r"\| rescored .*\| \+\d",
    "4-detect-errors": r"MCC 0\.[5-9].*text/html",
    "5-train-through-the-decoder": r"entropy \d.*and \+([5-9]|\d\d)\.\d by training",
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook(path, toy_system, tmp_path):
    shutil.copytree(toy_system / "stages", tmp_path / "runs/cache")
    for notebook in (nbformat.read(path, nbformat.NO_CONVERT), executed(path, tmp_path)):
        outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
        shown = "\n".join(output.get("text") or " ".join(output["data"]) for output in outputs)
        assert re.search(SHOWN[path.stem], shown, re.DOTALL), shown
