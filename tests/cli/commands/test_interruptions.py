"""A full disk or Ctrl-C at any write, in each command that builds something."""

import errno
import os
import shutil

import pytest

from lmsmt import System, read_parses
from lmsmt.cli.main import main
from tests.helpers import lines_of
from tests.workspace import CALLS, outcome

FAULTS = [OSError(errno.ENOSPC, os.strerror(errno.ENOSPC)), KeyboardInterrupt()]


@pytest.mark.parametrize("name", ["run", "train", "tune", "preorder", "detect-errors", "import-moses"])
@pytest.mark.slow
def test_the_same_command_resumes_and_the_system_stays_usable(
    workspace, tmp_path, lmsmt, capsys, monkeypatch, name
):
    call = CALLS[name]
    undisturbed, folder = (shutil.copytree(workspace, tmp_path / each, symlinks=True) for each in "ab")
    if name == "run":  # It replaces an earlier system.
        for each in (undisturbed, folder):
            (each / "system").rename(each / "out")
    system = folder / ("out" if name == "run" else "system")
    expected = outcome(undisturbed, lmsmt(*call.arguments(undisturbed)))
    usable = {translation_by(workspace / "system"), translation_by(undisturbed / system.name)}

    def fsync(descriptor):
        """Every file is synchronised before it takes its name."""
        nonlocal writes_left
        writes_left -= 1
        if writes_left < 0:
            raise FAULTS[stops % 2]

    monkeypatch.setattr(os, "fsync", fsync)
    for stops in range(100):
        writes_left = stops  # It grows, since a stage must be written whole to count.
        capsys.readouterr()
        status, printed = main(call.arguments(folder)), capsys.readouterr()
        if status == 0:
            break
        assert status == (1, 130)[stops % 2] and ("No space left", "resumes")[stops % 2] in printed.err
        assert translation_by(system) in usable and not list(folder.rglob("*.tmp"))
    assert stops > 1 and outcome(folder, printed) == expected


def translation_by(directory):
    sentences = lines_of(directory.parent / "test.xx")
    parses = read_parses(directory.parent / "test.xx.ptb")
    return tuple(each.score for (each,) in System.load(directory).nbest(sentences, 1, parses=parses))
