"""Training one model, with or without a system, and calling it on strings."""

import json
import math
import re

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from lmsmt import LmsmtError, Model, System, command
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.search.forest.implied import implied_derivations
from tests.helpers import CPU, aligned, built, lines_of, random_pairs

NETWORK = [
    "feature=recurrent_lm",
    "features.recurrent_lm={hidden:32,training:{epochs:3,batch_size:32,learning_rate:0.02}}",
]


def test_a_sequence_model_needs_the_corpus_alone_and_logs_its_perplexity(lmsmt, toy, tmp_path):
    options = "train", *NETWORK, "data=toy", f"out={tmp_path / 'model'}"
    printed = lmsmt(*options, f"tensorboard={tmp_path / 'board'}")
    assert built(printed) == ["corpus", "feature-recurrent_lm", "model"]
    logged = list(map(float, re.findall(r"Epoch \d of 3: .* perplexity (\S+)", printed.err)))
    assert len(logged) == 3 and logged[-1] < 8  # An untrained model has about 50.

    sources, targets = lines_of(toy / "test.xx"), lines_of(toy / "test.en")
    total = sum(value for (value,) in Model.load(tmp_path / "model")(sources, targets))
    words = sum(len(line.split()) + 1 for line in targets)
    assert math.exp(-total / words) == pytest.approx(logged[-1], rel=0.1)
    assert "recurrent_lm: perplexity by epoch" in (tmp_path / "model/report.html").read_text()

    assert not built(lmsmt(*options, f"tensorboard={tmp_path / 'later'}"))
    for board in ("board", "later"):
        (folder,) = (tmp_path / board).iterdir()
        points = EventAccumulator(str(folder)).Reload().Scalars("perplexity")
        assert [each.value for each in points] == pytest.approx(logged, abs=0.01)


def test_a_classifier_shares_its_stage_with_runs_and_logs_its_accuracy(lmsmt, toy, toy_system, tmp_path):
    options = (
        "train",
        "feature=boundary_words",
        "data=toy",
        f"out={tmp_path}",
        f"cache={toy_system / 'stages'}",
    )
    as_in_recipe = "features.boundary_words={extractor:combo,collocations:true,training:{l2:3.0}}"
    assert built(lmsmt(*options, as_in_recipe)) == ["model"]
    printed = lmsmt(*options, "features.boundary_words.training.epochs=10")
    assert float(re.findall(r"accuracy (\S+)", printed.err)[-1]) > 90
    source, target = lines_of(toy / "test.xx")[0].split()[:2], lines_of(toy / "test.en")[0].split()[:2]
    model = Model.load(tmp_path)
    (kept,), (swapped,) = model([" ".join(source)] * 2, [" ".join(target), " ".join(target[::-1])])
    assert swapped < math.log(0.5) < kept < 0


def test_a_feature_of_a_system_gives_what_the_system_gives(toy_system, toy):
    sources, system = [*lines_of(toy / "test.xx")[:10], "zorblat"], System.load(toy_system)
    best = [first for (first,) in system.nbest(sources, 1)]
    values = Model.load(toy_system, "lm")(sources, list(map(system.text, best)))
    assert values == [pytest.approx(each.features["lm"], abs=1e-3) for each in best]
    distortion = Model.load(toy_system, "distortion")
    assert distortion(["a b c"], ["C A B"], links=[[(0, 1), (1, 2), (2, 0)]]) == [[3.0]]
    assert distortion([], []) == []


@pytest.mark.parametrize(
    ("arguments", "links", "message"),
    [
        (("a", "b"), None, "not single strings"),
        ((["a"], []), None, "differ in number"),
        ((["a", ""], ["b", "c"]), None, "pair 2 must have from 1"),
        ((["a"], ["b"]), [[(0, 1)]], "pair 1 lies beyond"),
    ],
)
def test_a_model_refuses_what_it_cannot_score(toy_system, arguments, links, message):
    with pytest.raises(LmsmtError, match=message):
        Model.load(toy_system, "lm")(*arguments, links=links)


def test_an_implied_derivation_keeps_the_words_and_links_and_cannot_be_split_further():
    pairs = random_pairs(0, 200, longest=8)
    corpus, words = aligned(pairs)
    source = Source.encode([each[0] for each in pairs], words, CPU)
    found = implied_derivations(Derivations.of_text(source, torch.arange(200), corpus.target, corpus.links))
    assert found.words.tolist() == corpus.target.tolist()
    assert list(map(sorted, found.links.tolist())) == corpus.links.tolist()
    assert len(found.rules) == len(found.merges) + 200 and found.merges.inverted.any()
    for inner in found.rules.target.links.tolist():
        for split in {i for i, _ in inner} - {min(inner, default=[0])[0]}:
            left, right = [j for i, j in inner if i < split], [j for i, j in inner if i >= split]
            assert max(left) >= min(right) and max(right) >= min(left)


def test_the_report_shows_a_model_that_was_added_later(system_copy, lmsmt):
    lmsmt("train", f"system={system_copy}", *NETWORK)
    page = (system_copy / "report.html").read_text()
    assert "recurrent_lm: perplexity by epoch" in page and "since been given recurrent_lm." in page
    assert "recurrent_lm" not in json.loads((system_copy / "results.json").read_text())["weights"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("feature=lm", "Give either system=DIR"),
        ("feature=lm data=toy", "Give either system=DIR"),
        ("feature=lm data=toy system=@", "Give either system=DIR"),
        ("feature=lm data=toy out=@", "is a system"),
        ("feature=flat data=toy out=@/new", "learns nothing"),
        ("feature=additive data=toy out=@/new", "Give system=DIR"),
    ],
)
def test_train_refuses(options, message, toy_system, refused):
    assert message in refused("train", *options.replace("@", str(toy_system)).split())


def test_training_options_reach_every_feature_that_has_none_of_its_own(lmsmt, toy_system, tmp_path):
    features = "features.recurrent_lm={hidden:8,training:{epochs:2}}", "tuning.rounds=0"
    lmsmt(
        "run", "data=toy", f"out={tmp_path}", f"cache={toy_system / 'stages'}", "training.epochs=1", *features
    )
    stored = json.loads((tmp_path / "system.json").read_text())["features"]
    assert [stored[name]["config"]["training"]["epochs"] for name in ("boundary_words", "recurrent_lm")] == [
        1,
        2,
    ]
    assert (
        "Epoch 3 of 3"
        in lmsmt("train", f"system={tmp_path}", "feature=recurrent_lm", "training.epochs=3").err
    )
    for options, message in (
        (["feature=lm", "training.epochs=3"], "not trained by gradient descent"),
        (["feature=recurrent_lm", "training.epoch=3"], "training.epochs"),
    ):
        with pytest.raises(LmsmtError, match=message):
            command("train", f"system={tmp_path}", *options)
