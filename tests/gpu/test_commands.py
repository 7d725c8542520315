"""Whole commands on a GPU, or else under the stand-in."""

import json
import re

import pytest

from lmsmt.base.provenance.invocation import Invocation
from lmsmt.cli.job import execute
from lmsmt.features.reordering.flat import FlatReordering
from tests.gpu.stand_in import any_gpu
from tests.recipes import RECIPES, tiny_systems, write_corpus

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def corpus(toy, tmp_path_factory):
    return write_corpus(toy, tmp_path_factory.mktemp("corpus"))


@pytest.mark.parametrize("recipe", RECIPES)
def test_every_recipe_runs_on_a_gpu(recipe, corpus, tmp_path):
    least = 0 if recipe == "network" else 20  # One pass of a tiny network over 80 pairs teaches it little.
    options = "device=cuda", f"training.graphs={recipe == 'full'}"
    for settings in tiny_systems(recipe, corpus, *options, f"out={tmp_path}", f"cache={corpus}/stages"):
        with any_gpu() as work_done:
            execute(Invocation("run", [], settings))
        assert work_done() > 0
        assert json.loads((tmp_path / "results.json").read_text())["dev"]["chrf"] > least


def test_check_trains_on_the_gpu_and_holds_it_against_the_cpu(lmsmt):
    with any_gpu():
        printed = lmsmt("check", "threads=1").out
    assert printed.count("ok\n") == 4
    assert re.findall(r"(\d+)-best on (\w+) +[\d,]+ words", printed) == [
        (size, device) for device in ("cuda", "cpu") for size in ("1", "100")
    ]


def test_check_finds_a_gpu_that_computes_otherwise(toy_system, refused, monkeypatch):
    def score_merges(self, context, merges, right=FlatReordering.score_merges):
        return right(self, context, merges) + merges.start.is_cuda

    monkeypatch.setattr(FlatReordering, "score_merges", score_merges)
    with any_gpu():
        assert "The GPU fails the check" in refused("check", f"system={toy_system}", "threads=1")


def test_check_without_a_gpu_only_times_the_cpu(toy_system, lmsmt, refused):
    printed = lmsmt("check", f"system={toy_system}", "device=cpu", "threads=1")
    assert "No GPU" in printed.err and "ok" not in printed.out and printed.out.count("words a second") == 2
    assert "Drop system=" in refused("check", f"system={toy_system}", "feature=flat")
