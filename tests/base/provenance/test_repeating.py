"""Seeds that are real replicates, and the record from which a run is repeated."""

import json
import shutil
import subprocess

import pytest
import torch
import yaml

from lmsmt import command
from lmsmt.cli.commands.run.options import plan_features, run_config
from lmsmt.cli.compose import compose_settings
from lmsmt.training.batches import hold_out
from tests.helpers import built, lines_of, needs, results, stored_tensors, write

BRIEF = "threads=1", "tuning.rounds=1", "tuning.nbest=5", "search.beam=2"
PLUGIN = """
from dataclasses import dataclass
import torch
from lmsmt.features import LearntFeature, MergeFeature, register
from constants import SIZE

@dataclass(frozen=True)
class Options:
    label: str = ""

@register("drawn")
class Drawn(LearntFeature, MergeFeature):
    Config = Options
    initial_weights = (0.01,)

    def __init__(self, config, vocabularies):
        super().__init__(config, vocabularies)
        self.register_buffer("values", torch.zeros(SIZE))

    def fit(self, data):
        self.values.normal_()

    def score_merges(self, source, merges):
        return self.values[merges.inverted.long()][:, None]
"""


@pytest.fixture
def project(tmp_path, toy_system, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(toy_system / "stages", "cache")
    write(tmp_path / "constants.py", "SIZE = 2")
    write(tmp_path / "drawn.py", PLUGIN)
    recipe = "defaults: [flat, _self_]", "plugins: [drawn.py]", "features: {drawn: {label: 'run 1.${seed}'}}"
    write(tmp_path / "mine.yaml", *recipe)
    return "recipe=mine.yaml", "data=toy", "cache=cache", *BRIEF


def test_a_seed_reaches_every_model_that_has_none_of_its_own():
    options = "recipe=neural data=toy out=x seed=7 aligner=recurrent data.parser=p data.induced_tags={}"
    more = "features.placebo={}", "features.neural_bracketing.training.seed=1", "data.hold_out.dev=5"
    config = run_config(compose_settings("run", [*options.split(), *more]))
    features = {plan.name: plan.config for plan in plan_features(config)}
    assert features["neural_bracketing"].training.seed == 1 and config.data.hold_out.seed == 0
    assert features["neural_reordering"].training.seed == features["placebo"].seed == 7
    tags = config.data.induced_tags
    assert config.seeded_aligner["training"]["seed"] == tags.seed == tags.parser.training.seed == 7


def test_no_seed_changes_the_sentences_that_stop_training():
    torch.manual_seed(1)
    first = hold_out(100, 0.1)[0]
    torch.manual_seed(2)
    assert torch.equal(hold_out(100, 0.1)[0], first)


@pytest.mark.slow
def test_seeds_train_and_tune_anew_and_count_as_one_system(project, tmp_path):
    boundary_words = "features.boundary_words={training:{epochs:1}}"
    rows = command("run", *project, boundary_words, "out=out", "seeds=[1,2]")
    first, second = (tmp_path / "out/base" / name for name in ("seed1", "seed2"))
    for stage, is_same in (("feature-drawn", False), ("feature-boundary_words", False), ("feature-lm", True)):
        one, other = (list(stored_tensors(each, stage).values()) for each in (first, second))
        assert one and (one == other) == is_same
    assert results(first)["weights"] != results(second)["weights"]
    assert results(second)["config"]["features"]["drawn"] == {"label": "run 1.2"}
    assert rows["base"]["bleu_by_seed"] == [results(each)["test"]["bleu"] for each in (first, second)]
    assert command("report", "runs=out", "output=again.html")["base"]["seeds"] == 2
    recipe = yaml.safe_load((tmp_path / "out/provenance/recipe.yaml").read_text())
    assert recipe["features"]["drawn"]["label"] == "run 1.${seed}" and recipe["seeds"] == [1, 2]


@needs("git", shutil.which("git"))
@pytest.mark.slow
def test_a_run_keeps_all_that_repeats_it(project, tmp_path, lmsmt):
    git = "git", "-c", "user.name=test", "-c", "user.email=test@example.org"
    for arguments in (["init"], ["add", "drawn.py"], ["commit", "-m", "Add the plugin"]):
        subprocess.run([*git, *arguments], check=True, capture_output=True)
    printed = lmsmt("run", *project, "out=out", "seed=3", "quiet=true", "features.drawn.label=${x}")
    assert not printed.err and "Round 1 of 1: dev BLEU" in (tmp_path / "out/provenance/log.txt").read_text()
    (entry,) = json.loads((tmp_path / "out/provenance/history.json").read_text())
    assert entry["command"].startswith("lmsmt run recipe=mine.yaml") and "torch" in entry["versions"]
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True).strip()
    assert entry["git"][0] == {"folder": str(tmp_path.resolve()), "commit": commit, "uncommitted": []}

    for name in ("drawn.py", "constants.py", "mine.yaml"):
        (tmp_path / name).unlink()
    again = "run", "recipe=out/provenance/recipe.yaml", "quiet=false"
    assert built(lmsmt(*again, "out=same")) == []
    assert lines_of(tmp_path / "same/test.out") == lines_of(tmp_path / "out/test.out")
    assert results(tmp_path / "same")["config"]["features"]["drawn"]["label"] == "${x}"
    assert "feature-drawn" in built(lmsmt(*again, "out=other", "seed=4"))
    lmsmt("tune", "system=out", "plugins=out/provenance/plugins/drawn.py", "tuning.rounds=0")
    assert len(json.loads((tmp_path / "out/provenance/history.json").read_text())) == 2
