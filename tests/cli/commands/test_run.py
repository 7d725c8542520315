"""`lmsmt run`, `train` and `tune`, and the stages behind them."""

import gzip
import re
import signal
import subprocess
import sys
from dataclasses import replace

import pytest

from lmsmt import System
from lmsmt.tables.lm.arpa import write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from tests.helpers import AWKWARD, QUICK, built, lines_of, results, write

PLUGIN = """
from lmsmt.features import MergeFeature, register

@register("balance")
class Balance(MergeFeature):
    def score_merges(self, context, merges):
        return (merges.start + merges.end - 2 * merges.split).abs().float()[:, None]
"""


def own_text(prefix, source="xx"):
    return f"data.train={prefix}", f"data.source={source}", "data.target=en"


def test_the_toy_language_is_learnt_and_needs_reordering(toy_system, toy, tmp_path, lmsmt):
    assert results(toy_system)["test"]["bleu"] > 90
    assert System.load(toy_system).translate(lines_of(toy / "test.xx")) == lines_of(toy_system / "test.out")
    lmsmt(
        "run",
        "data=toy",
        f"out={tmp_path}",
        f"cache={toy_system / 'stages'}",
        *QUICK,
        "search.max_inversion=0",
    )
    assert results(tmp_path)["test"]["bleu"] < 70


def test_a_changed_feature_retrains_nothing_else(system_copy, lmsmt):
    command = "run", "data=toy", f"out={system_copy}", *QUICK
    assert built(lmsmt(*command)) == []
    changed = lmsmt(*command, "features.boundary_words.extractor=tree")
    assert built(changed) == ["feature-boundary_words", "tuning", "translate-dev", "translate-test"]


def test_text_saved_another_way_in_an_awkward_place_is_the_same_text(system_copy, toy, tmp_path, lmsmt):
    folder = tmp_path / "données, a=b ${x} 'q' [1]"
    folder.mkdir()
    for path in toy.iterdir():
        (folder / f"{path.name}.gz").write_bytes(
            gzip.compress(path.read_text().replace("\n", "\r\n").encode("utf-16"))
        )
    held_out = f"data.dev={folder / 'dev'}", f"data.test={folder / 'test'}", "data.tokenizer=none"
    assert built(lmsmt("run", f"out={system_copy}", *own_text(folder / "train"), *held_out, *QUICK)) == []


@pytest.mark.parametrize(
    ("stage", "stop"), [("alignment: building", signal.SIGKILL), ("Round 0", signal.SIGINT)]
)
@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_result(toy_system, tmp_path, lmsmt, refused, stage, stop):
    command = ["run", "data=toy", f"out={tmp_path}", *QUICK]
    with subprocess.Popen(
        [sys.executable, "-m", "lmsmt", *command],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        next(line for line in process.stderr if line.startswith(stage))
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert "not a finished system" in refused("translate", f"system={tmp_path}")
    assert "corpus" not in built(lmsmt(*command))
    assert results(tmp_path)["weights"] == results(toy_system)["weights"]


def test_awkward_tokens_and_skipped_pairs_with_the_users_alignment(tmp_path, lmsmt, refused):
    pairs = [(f"w{n} x", f"y {token}", "0-1 1-0") for n, token in enumerate(AWKWARD)]
    pairs = [("", "lonely", ""), *pairs, *((token, f"t{n}", "0-0") for n, token in enumerate(AWKWARD))]
    for suffix, lines in zip(("xx", "en", "links"), zip(*pairs, strict=True), strict=True):
        write(tmp_path / f"train.{suffix}", *lines)
    command = "run", f"out={tmp_path / 'out'}", *own_text(tmp_path / "train"), "data.tokenizer=none"
    assert "skipped 1 empty" in lmsmt(*command, f"data.alignment={tmp_path / 'train.links'}").err
    system = System.load(tmp_path / "out")
    assert system.translate(f"w{n}" for n in range(len(AWKWARD))) == AWKWARD
    assert system.translate(AWKWARD) == [f"t{n}" for n in range(len(AWKWARD))]
    assert re.search(
        "has 1 lines .* has 21", refused(*command, f"data.alignment={write(tmp_path / 'short', '0-0')}")
    )


@pytest.mark.parametrize("tokenizer", ["moses", "sentencepiece"])
def test_raw_text_in_gives_cased_detokenised_text_out(toy, tmp_path, lmsmt, tokenizer):
    raw = {
        path.name: [line.capitalize().replace(" .", ".") for line in lines_of(path)[:600]]
        for path in toy.iterdir()
    }
    for name, lines in raw.items():
        write(tmp_path / name, *lines)
    held_out = f"data.dev={tmp_path / 'dev'}", f"data.test={tmp_path / 'test'}"
    lmsmt(
        "run",
        f"out={tmp_path / 'out'}",
        *own_text(tmp_path / "train"),
        *held_out,
        f"data.tokenizer={tokenizer}",
        *QUICK,
    )
    assert all(re.fullmatch(r"[A-Z][a-z ]*[a-z]\.", line) for line in lines_of(tmp_path / "out" / "test.out"))
    assert results(tmp_path / "out")["test"]["bleu"] > 70


def test_training_a_feature_and_tuning_again(system_copy, tmp_path, lmsmt):
    extra = write(tmp_path / "more.en", "the zebra sees a zebra .")
    options = "features.big_lm.type=lm", "features.big_lm.order=3", f"features.big_lm.monolingual={extra}"
    before = System.load(system_copy).decoder.weights
    assert built(lmsmt("train", f"system={system_copy}", "feature=big_lm", *options)) == ["feature-big_lm"]
    extra.unlink()
    decoder = System.load(system_copy).decoder
    assert "zebra" in decoder.features["big_lm"].model.vocabulary and decoder.weights == {
        **before,
        "big_lm": [0.15],
    }
    printed = lmsmt("tune", f"system={system_copy}", "tuner=mert", "tuning.rounds=1", "search.beam=5")
    assert "big_lm=" in printed.out and System.load(system_copy).decoder.config.beam == 5


def test_training_a_feature_again_keeps_its_weights_and_other_options(system_copy, lmsmt):
    before = System.load(system_copy).decoder
    lmsmt(
        "train",
        f"system={system_copy}",
        "feature=boundary_words",
        "features.boundary_words.training.epochs=1",
    )
    after = System.load(system_copy).decoder
    old, new = (each.features["boundary_words"].config for each in (before, after))
    assert after.weights == before.weights and new == replace(old, training=replace(old.training, epochs=1))


def test_a_kenlm_model_can_rescore_without_entering_the_search(system_copy, toy, tmp_path, lmsmt):
    sentence = lines_of(toy / "test.xx")[:1]
    (before,) = System.load(system_copy).nbest(sentence, 100)
    write_arpa(tmp_path / "lm.arpa", estimate([before[1].words] * 1000, 5))
    options = f"features.kenlm.path={tmp_path / 'lm.arpa'}", "features.kenlm.rescore_only=true"
    lmsmt("train", f"system={system_copy}", "feature=kenlm", *options)
    (after,) = System.load(system_copy).nbest(sentence, 100)
    assert after[0].words == before[1].words and {each.words for each in after} == {
        each.words for each in before
    }


@pytest.mark.slow
def test_a_users_own_recipe_and_feature(toy_system, tmp_path, lmsmt):
    plugin = write(tmp_path / "balance.py", PLUGIN)
    recipe = write(
        tmp_path / "mine.yaml", "defaults: [flat, _self_]", f"plugins: [{plugin}]", "features: {balance: {}}"
    )
    options = [
        f"recipe={recipe}",
        "data=toy",
        f"out={tmp_path / 'out'}",
        f"cache={toy_system / 'stages'}",
        *QUICK,
    ]

    def run(*arguments):
        return subprocess.run(
            [sys.executable, "-m", "lmsmt", *arguments], input="", capture_output=True, text=True
        )

    assert run("run", *options).returncode == 0
    assert {"balance", "boundary_words"} & set(results(tmp_path / "out")["weights"]) == {"balance"}
    assert "plugins=" in run("translate", f"system={tmp_path / 'out'}").stderr
