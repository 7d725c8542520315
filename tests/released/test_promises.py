"""What a release has stored must open in every later one, and what it has offered must stay."""

import json
import tarfile

import pytest

from lmsmt import System
from lmsmt.base.io import published
from lmsmt.base.tensors import kernels
from lmsmt.system.manifest import FORMAT_VERSION
from tests.helpers import lines_of
from tests.released.uses import HERE, interface, outputs

LATER_VERSIONS = range(2, max(FORMAT_VERSION, published.FORMAT_VERSION) + 1)


@pytest.mark.parametrize(
    "version", [1, *(pytest.param(each, marks=pytest.mark.slow) for each in LATER_VERSIONS)]
)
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


def test_an_old_system_keeps_its_search_and_gives_the_same_in_the_kernel(tmp_path):
    with tarfile.open(HERE / "format-1.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    system, source = System.load(tmp_path / "raw", device="cpu"), lines_of(tmp_path / "test.xx")
    expected = system.nbest(source, 5)
    assert system.decoder.config.marginal_threshold is None
    assert kernels.load() and system.nbest(source, 5) == expected
