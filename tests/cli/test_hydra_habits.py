"""What the users of Hydra try first."""

import shutil

import pytest
import yaml

from lmsmt import command
from lmsmt.base.provenance.record import as_yaml
from lmsmt.cli.commands.run.options import plan_features, run_config
from lmsmt.cli.commands.run.resolving import resolved_settings
from lmsmt.cli.compose import compose_settings, groups_of
from tests.helpers import QUICK, results, write

BRIEF = "data=toy", "recipe=flat", "threads=1", "tuning.rounds=0"


def test_cfg_job_tells_the_options_and_the_cached_stages_and_does_nothing(toy_system, tmp_path, lmsmt):
    options = "data=toy", f"out={tmp_path / 'out'}", f"cache={toy_system / 'stages'}", *QUICK
    before = sorted(toy_system.rglob("*"))
    same = lmsmt("run", *options, "--cfg", "job").out
    assert (
        yaml.safe_load(same)["features"]["lm"]["order"] == 5 and yaml.safe_load(same)["tuner"]["epochs"] == 10
    )
    assert "translate-test: cached" in same and "to be built" not in same
    changed = lmsmt("run", "--cfg=job", "--resolve", *options, "features.lm.order=2").out
    assert all(
        each in changed for each in ("feature-lm: to be built", "phrases: cached", "tuning: to be built")
    )
    swept = lmsmt("run", "-m", *options, "seed=1,2", "-c", "job").out
    assert [each["seed"] for each in yaml.safe_load_all(swept)] == [1, 2]
    assert "corpus: to be built" in lmsmt("run", "data=toy", "--cfg", "job").out
    assert yaml.safe_load(lmsmt("tune", "system=none", "--cfg", "job").out)["metric"] == "bleu"
    assert not list(tmp_path.iterdir()) and sorted(toy_system.rglob("*")) == before


@pytest.mark.parametrize("recipe", groups_of("run")["recipe"])
def test_a_resolved_recipe_gives_the_same_models(recipe, tmp_path):
    settings = compose_settings("run", [f"recipe={recipe}", "data=toy", "out=x", "seed=5"])
    path = write(tmp_path / "resolved.yaml", as_yaml(resolved_settings(settings)))
    one, other = run_config(settings), run_config(compose_settings("run", [f"recipe={path}"]))
    assert plan_features(one) == plan_features(other) and one.preorder_plan == other.preorder_plan
    for name in ("data", "phrases", "search", "tuning", "seeded_aligner", "chosen_tuner", "variants"):
        assert getattr(one, name) == getattr(other, name)


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ("--config-dir mine", "recipe=DIR/NAME.yaml"),
        ("--config-name=mine", "recipe=DIR/NAME.yaml"),
        ("hydra.run.dir=there", "give out=DIR"),
        ("hydra/launcher=basic", "Add -m"),
        ("hydra.job.chdir=true", "Drop it"),
        ("--cfg hydra", "--cfg job"),
        ("-m search.beam=interval(1,5)", "hydra/sweeper=optuna"),
        ("-m hydra/sweeper=optuna", "Say what is searched"),
        ("-m hydra/sweeper=optuna search.beam=1,2 hydra.sweeper.direction=minimize", "direction maximize"),
    ],
)
def test_what_hydra_offers_and_lmsmt_does_not_is_refused_with_advice(arguments, advice, tmp_path, refused):
    assert advice in refused("run", "data=toy", f"out={tmp_path}", *arguments.split())


@pytest.mark.parametrize("options", ["tuner.restarts=2", "recipe=neural tuner.caution=1 tuner.sharpness=20"])
def test_the_default_tuner_takes_the_options_of_the_earlier_defaults(options):
    tuner = run_config(compose_settings("run", ["data=toy", "out=x", *options.split()])).chosen_tuner
    assert tuner.restarts == 2 or (tuner.caution, tuner.sharpness) == (1, 20)


@pytest.fixture
def places(toy_system, tmp_path):
    return f"out={tmp_path / 'out'}", f"cache={shutil.copytree(toy_system / 'stages', tmp_path / 'cache')}"


@pytest.mark.parametrize(("metric", "best"), [("bleu", max), ("ter", min)])
@pytest.mark.slow
def test_optuna_searches_on_the_dev_score(places, tmp_path, metric, best):
    sweeper = "-m", "hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.n_jobs=1"
    trials = command("run", *sweeper, *BRIEF, *places, f"metric={metric}", "search.max_inversion=range(0,6)")
    scores = {name: results(tmp_path / "out" / name)["dev"][metric] for name in trials}
    assert len(scores) == 3 and len(set(scores.values())) > 1
    summary = yaml.safe_load((tmp_path / "out/optimization_results.yaml").read_text())
    assert summary["best_value"] == best(scores.values()) == next(iter(trials.values()))["dev_score"]


@pytest.mark.slow
def test_a_recipe_may_list_a_sweep_and_the_command_returns_each_jobs_results(places, tmp_path):
    lines = "defaults: [flat, _self_]", "hydra: {sweeper: {params: {search.max_inversion: '0,9'}}}"
    found = command(
        "run", "-m", *BRIEF[::2], BRIEF[3], *places, f"recipe={write(tmp_path / 'mine.yaml', *lines)}"
    )
    assert found["search.max_inversion=0"]["test"]["bleu"] < found["search.max_inversion=9"]["test"]["bleu"]
