"""How the command line reads and explains its options."""

import re
from pathlib import Path

import pytest
import torch

from lmsmt.base.settings import build, overridden
from lmsmt.cli.commands.run.ablation import BASE, variant_settings
from lmsmt.cli.commands.run.options import RunConfig, plan_features
from lmsmt.cli.compose import compose_settings, groups_of
from lmsmt.cli.job import config_type
from lmsmt.cli.main import COMMANDS
from lmsmt.cli.repeats import merge_repeats
from tests.helpers import write


@pytest.mark.parametrize(
    ("option", "complaint"),
    [
        ("recipe=basline", "Did you mean baseline"),
        ("data=enja", "Did you mean enja50k"),
        ("tuner=mirra", "Did you mean mira"),
        ("tuner.restart=3", "Did you mean tuner.restarts"),
        ("serch.beam=3", "Did you mean search"),
        ("search.baem=3", "Did you mean search.beam"),
        ("search.beam=wide", "search.beam must be a whole number"),
        ("search.beam=0", "beam must be at least 1"),
        ("search=3", "group of options"),
        ("features.boundry_words={}", "Did you mean boundary_words"),
        ("features.lm.oder=3", "Did you mean features.lm.order"),
        ("features.boundary_words.extractor=STRin", "Did you mean STRinv"),
        ("features.lm.arpa=/no/such.arpa", "such.arpa does not exist"),
        ("data.alignment=/no/such.links", "such.links does not exist"),
        ("data.tokenizer=mosses", "Did you mean moses"),
        ("data.source=fr", "train.fr does not exist"),
        ("features.topics={}", "train.docid does not exist"),
        ("data.annotations=[parse]", "Did you mean parses"),
        ("variants.x.two_neighbour={}", "Did you mean two_neighbor"),
        ("variants.base.flat=null", "Spell the variant 'base'"),
        ("seeds=[1,-2]", "seeds must be at least 0"),
        ("device=gpu", "Unknown device"),
        ("--beam", "name=value"),
    ],
)
def test_a_mistake_is_refused_before_training(tmp_path, refused, option, complaint):
    assert complaint in refused("run", "data=toy", f"out={tmp_path}", option)
    assert not list(tmp_path.glob("stages/alignment*"))


def test_missing_options_and_commands_are_named(refused):
    assert "system= is required" in refused("translate")
    assert "data.train=PREFIX" in refused("run", "out=anywhere")
    assert "Did you mean translate" in refused("translat")


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_cuda_without_a_gpu_is_refused(toy_system, refused):
    assert "device=cpu" in refused("translate", f"system={toy_system}", "device=cuda")


@pytest.mark.parametrize(
    "value", ["007", "1e3", "true", "a b,c=d", "it's", "${x}", "\\${x}\\", "ü/[a]*?", "${"]
)
def test_values_are_taken_literally(value):
    assert compose_settings("translate", [f"input={value}"]) == {"input": value}


@pytest.mark.parametrize("recipe", groups_of("run")["recipe"])
def test_every_recipe_is_valid(recipe):
    settings = compose_settings("run", [f"recipe={recipe}", "data=toy", "out=anywhere"])
    config = build(RunConfig, settings)
    assert config.tuner == {"name": "newton"}
    for name in [BASE, *config.variants]:
        plans = plan_features(build(RunConfig, variant_settings(settings, name)))
        assert config.data.name == "toy" and {"lm", "encoder_decoder"} & {plan.type for plan in plans}


def test_a_variant_changes_features_as_the_command_line_does():
    changes = ["boundary_words.training.l1=1", "boundary_words.head=neural", "flat=null", "class_lm={}"]
    varied = compose_settings("run", [f"variants.x.{each}" for each in changes])
    expected = compose_settings("run", [f"features.{each}" for each in changes])["features"]
    assert overridden(varied["features"], varied["variants"]["x"]) == expected


@pytest.mark.parametrize("command", COMMANDS)
def test_help_explains_every_option(lmsmt, command):
    options = lmsmt(command, "--help", "all").out.split("Options, with their defaults:\n")[1]
    assert "  device=auto\n" in options
    assert re.fullmatch(r"(  \S.*\n(      \S.*\n)+)+", options)


def test_the_demo_needs_no_other_option():
    assert build(RunConfig, compose_settings("run", ["recipe=demo"])).out.parts[-2:] == ("runs", "demo")


def test_a_recipe_builds_on_those_beside_it(tmp_path, refused):
    write(tmp_path / "baseline.yaml", "defaults: [baseline, _self_]", "search: {beam: 7}")
    mine = write(tmp_path / "mine.yaml", "defaults: [baseline, _self_]", "seed: 3")
    settings = compose_settings("run", [f"recipe={mine}", "features=class_lm"])
    assert (settings["search"], settings["seed"]) == ({"beam": 7}, 3)
    assert {"lm", "class_lm"} < settings["features"].keys()
    write(tmp_path / "baseline.yaml", "defaults: [mine]")
    assert "among its own defaults" in refused("run", f"recipe={mine}")
    assert "Hydra cannot read" in refused("run", f"recipe={write(mine, 'defaults: [{a: {b: c}}]')}")


@pytest.mark.parametrize(
    "word", ["no", "NO", "on", "off", "yes", "y", "nan", "010", "1.10", "1e3", "12:30", "2024-01-31"]
)
def test_text_that_looks_like_something_else_stays_text(tmp_path, word):
    recipe = write(tmp_path / "mine.yaml", "defaults: [flat, _self_]", "data:", f"  source: {word}")
    for option in (f"recipe={recipe}", f"data.source={word}", f"variants.x={{a: {word}}}"):
        settings = compose_settings("run", [option])
        assert word in (settings["data"].get("source"), settings.get("variants", {}).get("x", {}).get("a"))
    assert compose_settings("align", [f"columns=[{word}, Übersetzung (de)]"])["columns"] == [
        word,
        "Übersetzung (de)",
    ]


@pytest.mark.parametrize(("word", "truth"), [("yes", True), ("On", True), ("no", False), ("off", False)])
def test_yes_and_no_still_set_a_switch(tmp_path, word, truth):
    lines = f"quiet: {word}", "seed: 0x10", f"features: {{lm: {{rescore_only: {word}}}}}"
    recipe = write(tmp_path / "mine.yaml", *lines)
    config = build(RunConfig, compose_settings("run", [f"recipe={recipe}", "data=toy", "out=anywhere"]))
    assert (config.quiet, plan_features(config)[0].rescore_only, config.seed) == (truth, truth, 16)


@pytest.mark.parametrize(
    ("command", "options", "expected", "is_warned"),
    [
        ("evaluate", "reference=a,1 reference=[b,c] reference=${d}", ["a,1", "b", "c", "${d}"], False),
        ("evaluate", "reference=a reference=[] reference=b", "b", True),
        ("run", "features.lm.monolingual=a +features.lm.monolingual=b", ["a", "b"], False),
        ("run", "data.annotations=parses data.annotations=documents", ["parses", "documents"], False),
        ("run", "features=class_lm features=triggers seed=1 seed=1", "1", False),
        ("run", "search={beam:3} search={rescore:5}", {"beam": 3, "rescore": 5}, False),
        ("run", "search={beam:3} search={beam:5}", {"beam": 5}, True),
        ("run", "search.beam=3 search.beam=5", "5", True),
        ("align", "languages=de languages=en", ["de", "en"], False),
        ("align", "languages=[de,en] languages=[en,de]", ["en", "de"], True),
        ("import-moses", "languages=[de,en] languages=[en,de]", ["en", "de"], True),
    ],
)
def test_a_repeated_option_adds_up_or_is_named(caplog, command, options, expected, is_warned):
    found = compose_settings(command, merge_repeats(config_type(command), options.split()))
    for key in options.split()[-1].lstrip("+").partition("=")[0].split("."):
        found = found[key]
    assert found == expected and ("more than once" in caplog.text) == is_warned


@pytest.mark.parametrize("flags", [[], ["-m"]])
def test_every_reference_on_the_command_line_counts(tmp_path, lmsmt, flags, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Hydra leaves a folder there for a sweep without `out`.
    same, other = write(tmp_path / "a", "one two three four"), write(tmp_path / "b", "five six seven eight")
    options = f"input={other}", f"input={same}", f"reference={same}", f"reference={other}"
    printed = lmsmt("evaluate", *flags, *options)
    assert "BLEU 100.0" in printed.out and f"{same} counts, and not {other}" in printed.err


@pytest.mark.parametrize("command", COMMANDS)
def test_help_fits_one_screen(lmsmt, command):
    lines = lmsmt(command, "--help").out.splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 120


def test_help_shows_the_defaults_that_a_run_uses(lmsmt):
    assert "features.boundary_words.extractor=combo" in lmsmt("run", "--help", "boundary_words").out
    assert "features.boundary_words.extractor=STRinv" in lmsmt("train", "--help", "boundary_words").out
    search = lmsmt("run", "recipe=demo", "--help", "search").out
    assert "search.beam=10" in search and "features." not in search
    assert "baseline*" in lmsmt("run", "--help").out


def test_help_knows_plugins_and_offers_the_nearest_topic(lmsmt, refused):
    example = Path(__file__).parents[2] / "examples/seam_words.py"
    page = lmsmt("run", "--help", "seam_words", f"plugins=[{example}]").out
    assert "at each seam" in page and "features.seam_words.training.epochs=20" in page
    assert "Did you mean search" in refused("run", "--help", "serch")
