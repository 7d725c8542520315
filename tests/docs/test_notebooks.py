"""The notebooks, executed as they are."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"
SHOWN = {
    "1-train-and-inspect": r"test BLEU 9\d.*image/svg\+xml",
    "2-write-a-feature": r"\| mine .*\| \+\d.*image/svg\+xml",
    "3-rescore": r"\| rescored .*\| \+\d",
    "4-detect-errors": r"MCC 0\.[5-9].*text/html",
}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook(path, toy_system, tmp_path):
    shutil.copytree(toy_system / "stages", tmp_path / "runs/cache")
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = "\n".join(output.get("text") or " ".join(output["data"]) for output in outputs)
    assert re.search(SHOWN[path.stem], shown, re.DOTALL), shown
