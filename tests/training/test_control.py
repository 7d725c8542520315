"""Optimisers, schedules, going on for more epochs, starting from another model, and shared encoders."""

import json
import re

import pytest
import torch

from lmsmt import LmsmtError, Model, System
from lmsmt.base.settings import build
from lmsmt.cli.compose import compose_settings
from lmsmt.training.config import OPTIMIZERS, TrainingConfig
from lmsmt.training.layers.recurrent import Encoder
from lmsmt.training.schedules import learning_rate
from tests.helpers import built, lines_of, write
from tests.training.test_training import fit

LM = "feature=recurrent_lm", "features.recurrent_lm.hidden=16", "threads=1"


@pytest.mark.parametrize("name", OPTIMIZERS)
def test_every_optimiser_learns_and_resumes_to_the_same_parameters(name, tmp_path):
    options = {
        "optimizer": name,
        "epochs": 6,
        "learning_rate": {"adadelta": 20.0, "rmsprop": 0.05}.get(name, 0.3),
    }
    # Adafactor's steps shrink with the parameter, which starts near 0 here.
    options["optimizer_options"] = {"sgd": {"momentum": 0.5}, "adafactor": {"eps": [None, 1.0]}}.get(name, {})
    expected, _, loss = fit(tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path, interrupt_at=20, **options)
    assert torch.equal(fit(tmp_path, **options)[0][1].weight, expected[1].weight)
    assert loss < 0.6 * fit(tmp_path / "idle", **options | {"learning_rate": 0.0})[2]


def test_options_of_an_optimiser_may_be_set_one_by_one_on_the_command_line():
    given = "weight_decay=0.2", "eps=1e-6", "amsgrad=false", "betas=[0.5,0.9]"
    settings = compose_settings("train", [f"optimizer_options.{each}" for each in given])
    config = build(TrainingConfig, {"optimizer_options": settings["optimizer_options"]})
    expected = {"weight_decay": 0.2, "eps": 1e-6, "amsgrad": False, "betas": [0.5, 0.9]}
    assert config.optimizer_options == expected


def test_bad_options_of_an_optimiser_are_refused(tmp_path):
    for options, message in (
        ({"optimizer": "adamm"}, "Did you mean"),
        ({"optimizer": "sgd", "optimizer_options": {"momentun": 0.9}}, "momentum"),
        ({"optimizer": "sgd", "optimizer_options": {"momentum": -1}}, "Invalid momentum"),
        ({"optimizer": "sgd", "l1": 1.0}, "l1 needs"),
    ):
        with pytest.raises(LmsmtError, match=message):
            fit(tmp_path, **options)


@pytest.mark.parametrize(
    ("schedule", "expected"),
    [
        ("constant", [1, 1, 1, 1]),
        ("linear", [0.5, 1, 0.75, 0.25]),
        ("cosine", [0.5, 1, 0.8536, 0.1464]),
        ("inverse_sqrt", [0.5, 1, 0.7071, 0.5]),
    ],
)
def test_the_schedules_rise_and_fall(schedule, expected):
    config = TrainingConfig(schedule=schedule, epochs=5, warm_up=1.0, learning_rate=1.0)
    rates = [learning_rate(config, [0.0] * int(passes), passes % 1) for passes in (0.5, 1, 2, 4)]
    assert rates == pytest.approx(expected, abs=1e-4)


def test_raising_the_epochs_goes_on_from_the_last_one(lmsmt, tmp_path):
    options = "train", *LM, "data=toy", "training.schedule=constant"
    lmsmt(*options, "training.epochs=2", f"out={tmp_path}/raised")
    printed = lmsmt(*options, "training.epochs=3", f"out={tmp_path}/raised")
    assert re.findall(r"Epoch (\d) of 3", printed.err) == ["3"]
    assert not built(lmsmt(*options, "training.epochs=3", f"out={tmp_path}/raised"))
    assert (
        "Epoch 1 of 3"
        in lmsmt(
            *options, "training.epochs=3", f"out={tmp_path}/whole", f"cache={tmp_path}/raised/stages"
        ).err
    )
    raised, whole = (Model.load(tmp_path / name).module.state_dict() for name in ("raised", "whole"))
    assert all(torch.equal(raised[name], whole[name]) for name in whole)
    assert (
        "Epoch 1 of 4"
        in lmsmt(*options, "training.epochs=4", "training.clip=1", f"out={tmp_path}/raised").err
    )


@pytest.mark.parametrize(
    "model",
    [
        "recurrent_lm={hidden:16}",
        "recurrent_tuples={hidden:16,context:true}",
        "boundary_words={}",
        "lexicalized_bracketing={}",
    ],
)
def test_a_model_starts_from_one_with_other_vocabularies(model, lmsmt, toy, toy_system, tmp_path):
    """The second text has the pairs of the first and some more, which gives most words other ids."""
    for side, extra in (("xx", "zo za zi go"), ("en", "zoo zeal zip cat")):
        lines = lines_of(toy / f"train.{side}")[:300]
        write(tmp_path / f"old.{side}", *lines)
        write(tmp_path / f"new.{side}", *lines, *[extra] * 100)
    options = "train", f"feature={model.split('=')[0]}", f"features.{model}", "threads=1", "data.source=xx"
    options += "data.target=en", "data.tokenizer=none", "data.hold_out={dev:0,test:0}"
    lmsmt(
        *options, f"data.train={tmp_path}/old", f"out={tmp_path}/a", "training={epochs:3,learning_rate:0.05}"
    )
    frozen = f"training={{epochs:1,learning_rate:0,init_from:{tmp_path}/a}}"
    lmsmt(*options, f"data.train={tmp_path}/new", f"out={tmp_path}/b", frozen)
    lmsmt(*options, f"data.train={tmp_path}/new", f"out={tmp_path}/c", "training={epochs:1,learning_rate:0}")

    old, new, fresh = (Model.load(tmp_path / name) for name in "abc")
    assert old.module.vocabularies.source.words[3:20] != new.module.vocabularies.source.words[3:20]
    sources = lines_of(toy / "train.xx")[:40]
    links = [best.links for (best,) in System.load(toy_system).nbest(sources, 1)]
    targets = System.load(toy_system).translate(sources)
    expected, found, untrained = (
        torch.tensor(each(sources, targets, links=links))[:, 0] for each in (old, new, fresh)
    )
    assert (found - expected).abs().mean() < 0.2 * (untrained - expected).abs().mean()


def test_a_start_of_another_kind_is_refused(refused, toy_system, tmp_path):
    options = "train", *LM, "data=toy", f"out={tmp_path}"
    assert "Unknown feature 'recurrent_lm'" in refused(*options, f"training.init_from={toy_system}")
    assert "does not exist" in refused(*options, f"training.init_from={tmp_path}/nothing")


@pytest.mark.slow
def test_features_share_one_encoder_that_runs_once_for_a_batch(lmsmt, toy, toy_system, tmp_path, monkeypatch):
    names = "neural_reordering", "neural_bracketing", "phrase_selection"
    features = [f"features.{name}={{hidden:16,shared_encoder:source}}" for name in names]
    options = (
        "run",
        "data=toy",
        f"out={tmp_path}",
        f"cache={toy_system}/stages",
        "tuning.rounds=0",
        "threads=1",
    )
    options += *features, "training={epochs:2,learning_rate:0.02,batch_size:32}"
    lmsmt(*options)
    curves = json.loads((tmp_path / "results.json").read_text())["curves"]["training"]
    assert curves[names[0]][-1]["accuracy"] > 80 and curves[names[2]][-1]["perplexity"] < 6

    calls, forward = [], Encoder.forward
    monkeypatch.setattr(Encoder, "forward", lambda self, text: calls.append(self) or forward(self, text))
    sources = lines_of(toy / "test.xx")[:3]
    (best,), *_ = System.load(tmp_path, device="cpu").nbest(sources, 1)
    assert len(calls) == 1
    alone = Model.load(tmp_path, names[2], device="cpu")
    assert torch.equal(alone.module.encoder.words.vectors, calls[0].words.vectors) and best.words

    # A feature with other options trains by itself.
    assert f"feature-{names[1]}" in built(lmsmt(*options, f"features.{names[1]}.hidden=8"))
    calls.clear()
    System.load(tmp_path, device="cpu").translate(sources)
    assert len(calls) == 2
