"""Whole commands under the stand-in GPU. A new recipe is tried without anyone having to list it here."""

import json
import re
from dataclasses import is_dataclass
from pathlib import Path

import pytest

from lmsmt.cli.compose import compose_settings
from lmsmt.cli.job import execute
from lmsmt.commands.run.options import RunConfig, plan_features
from lmsmt.features.reordering.flat import FlatReordering
from lmsmt.io.settings import build, build_named
from lmsmt.stages.alignment import ALIGNERS
from tests.gpu.stand_in import stand_in_gpu
from tests.helpers import lines_of, write

RECIPES = sorted(path.stem for path in (Path(__file__).parents[2] / "recipes").glob("*.yaml"))
MAIN = "baseline", "full", "syntax", "hiero", "left_to_right_hiero", "bayesian", "chunks", "preorder"
# Wherever a model has one of these options, it gets this value.
SMALL = {
    "epochs": 1,
    "hidden": 8,
    "iterations": 1,
    "samples": 1,
    "passes": 1,
    "classes": 5,
    "slots": 1000,
    "model1_iterations": 1,
    "hmm_iterations": 1,
    "steps": 1,
    "topics": 3,
    "max_share": 1,
}


@pytest.fixture(scope="module")
def corpus(toy, tmp_path_factory):
    """A little of the toy text, with its parses and with documents."""
    folder = tmp_path_factory.mktemp("corpus")
    for split, size in (("train", 80), ("dev", 3)):
        for suffix in ("xx", "en", "xx.ptb"):
            write(folder / f"{split}.{suffix}", *lines_of(toy / f"{split}.{suffix}")[:size])
        write(folder / f"{split}.docid", *(str(line // 5) for line in range(size)))
    return folder


def small(config):
    """The settings that make a config's model as small as `SMALL` says."""
    nested = {name: small(each) for name, each in vars(config).items() if is_dataclass(each)}
    return nested | {name: SMALL[name] for name in vars(config) if name in SMALL}


def merged(settings, changes):
    both = {
        name: merged(settings.get(name) or {}, each) for name, each in changes.items() if type(each) is dict
    }
    return settings | changes | both


def shrunk(settings):
    config = build(RunConfig, settings)
    changes = {"features": {plan.name: small(plan.config) for plan in plan_features(config)}}
    changes["aligner"] = small(build_named("aligner", ALIGNERS, config.aligner))
    if config.preorder_plan:
        changes["preorder"] = small(config.preorder_plan.config)
    return merged(settings, changes)


def systems_of(settings):
    """The recipe's own system. Of its variants, the first to name each set of models and options."""
    variants, seen = settings.pop("variants", {}), {}
    settings.pop("optional_variants", None)
    for changes in variants.values():
        seen.setdefault((*sorted(changes), changes.get("aligner", {}).get("name")), changes)
    for changes in seen.values() or [{}]:
        options = {name: each for name, each in changes.items() if name in ("aligner", "phrases", "search")}
        features = {name: each for name, each in changes.items() if name not in options}
        yield merged(settings, options | {"features": features})


@pytest.mark.parametrize(
    "recipe", [pytest.param(each, marks=[] if each in MAIN else pytest.mark.slow) for each in RECIPES]
)
def test_every_recipe_runs_on_a_gpu(recipe, corpus, tmp_path):
    data = (
        f"data.train={corpus}/train data.dev={corpus}/dev data.source=xx data.target=en data.tokenizer=none"
    )
    brief = "threads=1 device=cuda quiet=true tuning.rounds=1 tuning.nbest=3 search.beam=2 search.rescore=3"
    options = f"recipe={recipe} data=files {data} {brief} out={tmp_path} cache={corpus}/stages"
    least = 0 if recipe == "network" else 20  # One pass of a tiny network over 80 pairs teaches it little.
    for settings in systems_of(compose_settings("run", options.split())):
        with stand_in_gpu() as gpu:
            execute("run", shrunk(settings))
        assert gpu.counts["kernels"] > 0
        assert json.loads((tmp_path / "results.json").read_text())["dev"]["chrf"] > least


@pytest.mark.slow
def test_check_trains_on_the_gpu_and_holds_it_against_the_cpu(lmsmt):
    with stand_in_gpu():
        printed = lmsmt("check", "threads=1").out
    assert printed.count("ok\n") == 3
    assert re.findall(r"(\d+)-best on (\w+) +[\d,]+ words", printed) == [
        (size, device) for device in ("cuda", "cpu") for size in ("1", "100")
    ]


def test_check_finds_a_gpu_that_computes_otherwise(toy_system, refused, monkeypatch):
    def score_merges(self, context, merges, right=FlatReordering.score_merges):
        return right(self, context, merges) + merges.start.is_cuda

    monkeypatch.setattr(FlatReordering, "score_merges", score_merges)
    with stand_in_gpu():
        assert "The GPU fails the check" in refused("check", f"system={toy_system}", "threads=1")


def test_check_without_a_gpu_only_times_the_cpu(toy_system, lmsmt, refused):
    printed = lmsmt("check", f"system={toy_system}", "device=cpu", "threads=1")
    assert "No GPU" in printed.err and "ok" not in printed.out and printed.out.count("words a second") == 2
    assert "Drop system=" in refused("check", f"system={toy_system}", "feature=flat")
