import gc
import os
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.base.io.curves import set_board
from lmsmt.base.io.scratch import DEFAULT_MEMORY, set_memory
from lmsmt.base.progress import log
from lmsmt.base.tensors import kernels
from lmsmt.cli.main import main
from lmsmt.corpus.toy import write_toy
from lmsmt.experiment.stages.alignment import ALIGNERS
from lmsmt.experiment.stages.phrases import EXTRACTORS
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.tuning.registry import TUNERS
from tests.helpers import QUICK
from tests.workspace import fill

REGISTRIES = FEATURE_TYPES, METRIC_TYPES, TUNERS, ALIGNERS, EXTRACTORS

gc.set_threshold(50_000)  # Each full collection walks all the objects of torch, transformers and spaCy.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """KenLM's package does not compile on every Python. A test that is refused for its lack is skipped."""
    try:
        return (yield)
    except (AssertionError, LmsmtError) as error:
        if find_spec("kenlm") is None and "needs the kenlm package" in str(error):
            pytest.skip("kenlm is not installed")
        raise


@pytest.fixture(scope="session", autouse=True)
def own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("LMSMT_CACHE", str(tmp_path_factory.mktemp("cache")))
        patch.setenv("OMP_NUM_THREADS", "1")  # For subprocesses. The other test worker has the other core.
        yield


@pytest.fixture(autouse=True)
def fresh_start():
    torch.manual_seed(0)
    torch.set_num_threads(1)
    set_memory(DEFAULT_MEMORY)
    kernels.unload()
    log.handlers = []  # That of an earlier command writes to a stream that is closed by now.
    log.setLevel("WARNING")
    set_board(None)
    built_in = [(registry, set(registry)) for registry in REGISTRIES]
    yield
    for registry, names in built_in:
        for name in registry.keys() - names:
            del registry[name]


@pytest.fixture(scope="session")
def data():
    """The folder of real corpora."""
    if not os.environ.get("LMSMT_DATA"):
        pytest.skip("LMSMT_DATA is not set")
    return Path(os.environ["LMSMT_DATA"])


@pytest.fixture(scope="session")
def toy(tmp_path_factory):
    directory = tmp_path_factory.mktemp("toy")
    write_toy(directory)
    return directory


@pytest.fixture(scope="session")
def toy_system(tmp_path_factory, own_cache):
    """A tuned system that no test may change."""
    directory = tmp_path_factory.mktemp("system")
    assert main(["run", "data=toy", f"out={directory}", *QUICK]) == 0
    return directory


@pytest.fixture(scope="session")
def monotone_system(tmp_path_factory, toy_system):
    """One that makes many errors. No test may change it."""
    directory = tmp_path_factory.mktemp("runs") / "monotone"
    options = ["search.max_inversion=0", f"cache={toy_system / 'stages'}", *QUICK, "tuning.rounds=0"]
    assert main(["run", "data=toy", f"out={directory}", *options]) == 0
    return directory


@pytest.fixture(scope="session")
def pipeline(toy, tmp_path_factory):
    """The directory of a spaCy pipeline."""
    from tests.spacy_pipeline import train_pipeline  # spaCy is slow to import.

    return train_pipeline(toy, tmp_path_factory.mktemp("pipeline"))


@pytest.fixture(scope="session")
def workspace(toy, pipeline, tmp_path_factory):
    """The folder that `tests.workspace` describes. No test may change it."""
    fill(folder := tmp_path_factory.mktemp("workspace"), toy)
    (folder / "parser").symlink_to(pipeline)
    return folder


@pytest.fixture
def system_copy(toy_system, tmp_path):
    return shutil.copytree(toy_system, tmp_path / "copy")


@pytest.fixture
def lmsmt(capsys):
    """Run a command that must succeed, and return what it printed."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(each) for each in arguments])
        printed = capsys.readouterr()
        assert status == 0, printed.err
        return printed

    return run


@pytest.fixture
def refused(capsys):
    """Run a command that must fail, and return its one message."""

    def run(*arguments):
        capsys.readouterr()
        assert main([str(each) for each in arguments]) == 1
        (message,) = [
            line for line in capsys.readouterr().err.splitlines() if line.startswith("lmsmt: error: ")
        ]
        return message

    return run


def pytest_make_parametrize_id(val, argname):
    """Compressed bytes hold a time stamp, and parallel workers must collect the same ids."""
    return argname if isinstance(val, bytes) else None
