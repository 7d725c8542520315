"""Run the notebooks, and store their output in them: `python -m tests.docs.notebooks`."""

from pathlib import Path
from tempfile import TemporaryDirectory

import nbformat
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))


def executed(path, folder):
    """The notebook with fresh output. Logs are left out, since they tell of caches and timing."""
    notebook = nbformat.read(path, nbformat.NO_CONVERT)
    NotebookClient(notebook, resources={"metadata": {"path": folder}}, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return notebook


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        for each in NOTEBOOKS:
            nbformat.write(executed(each, scratch), each)
