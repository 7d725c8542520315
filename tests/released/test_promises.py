"""What a release has stored must open in every later one, and what it has offered must stay."""

import json
import tarfile

import pytest

from lmsmt.base.io import published
from lmsmt.system.manifest import FORMAT_VERSION
from tests.helpers import lines_of
from tests.released.uses import HERE, interface, outputs


@pytest.mark.parametrize("version", range(1, max(FORMAT_VERSION, published.FORMAT_VERSION) + 1))
def test_stored_models_give_what_they_gave(tmp_path, lmsmt, version):
    with tarfile.open(HERE / f"format-{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    expected, found = (
        json.loads((tmp_path / "expected.json").read_text()),
        outputs(tmp_path, tmp_path / "out"),
    )
    assert found["words"] == expected["words"]
    assert found["numbers"] == {
        name: pytest.approx(each, abs=1e-3) for name, each in expected["numbers"].items()
    }

    assert "| raw " in lmsmt("report", f"runs={tmp_path / 'raw'}", f"output={tmp_path / 'raw.html'}").out
    lmsmt(
        "train",
        f"system={tmp_path / 'everything'}",
        "feature=more",
        "features.more.type=syntactic_reordering",
    )
    assert "more=" in lmsmt("tune", f"system={tmp_path / 'everything'}", "tuning.rounds=0", "threads=1").out


def test_no_name_that_was_offered_is_gone():
    assert set(lines_of(HERE / "interface.txt")) - set(interface()) == set()
