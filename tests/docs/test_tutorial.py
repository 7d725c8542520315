"""The page "Write a feature", run as it is written."""

import json
import os
import re
import shlex
from pathlib import Path

import pytest

from tests.helpers import QUICK

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
def test_the_tutorial(tmp_path, toy_system, lmsmt, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page, example = (
        (ROOT / name).read_text() for name in ("docs/guide/tutorial.md", "examples/split_words.py")
    )
    feature, rescorer = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    assert feature == example and example.count("\n") < 40
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert rescorer == (ROOT / "examples/lengths.py").read_text()
    blocks = "".join(re.findall(r"```sh\n(.*?)```", page, re.DOTALL)).replace("\\\n", "")
    printed = {}
    for line in blocks.splitlines():
        _, command, *options = shlex.split(line.replace("~/.cache/lmsmt", "$LMSMT_CACHE"))
        options += [*QUICK, f"cache={toy_system / 'stages'}"] if command == "run" else []
        options = [os.path.expandvars(each) for each in options]
        printed[command] = lmsmt(command, *options).out
    gain, p = map(float, re.search(r"gain (\S+),.* p = (\S+)", printed["evaluate"]).groups())
    assert gain > 0 and p < 0.05
    assert "lengths" in json.loads((tmp_path / "runs/split/system.json").read_text())["features"]
