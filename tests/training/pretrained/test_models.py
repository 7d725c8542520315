"""Pretrained features and encoders, against what transformers itself computes."""

import json
import random
import shutil
import subprocess
import sys

import huggingface_hub
import pytest
import torch
import transformers

from lmsmt import LmsmtError, Model, System
from lmsmt.training.pretrained import decoding
from lmsmt.training.pretrained.encoding import EncoderConfig, WordEncoder
from lmsmt.training.pretrained.hub import Origin
from tests.helpers import CPU, QUICK, built, lines_of, write
from tests.tiny_models import LIMIT, fetched, opened, tiny_model

DRAW = random.Random(0)
SOURCES = ["ab cd.", "b", "dd </s> a"] * 12
TRANSLATIONS = [" ".join(DRAW.choices(["a", "ab", "c."], k=DRAW.randint(0, 6))) for _ in SOURCES]


@pytest.mark.parametrize(("kind", "rows_at_once"), [("causal", 5), ("causal", 100), ("neox", 100)])
def test_the_language_model_gives_the_librarys_loss(monkeypatch, kind, rows_at_once):
    monkeypatch.setitem(decoding._ROWS_AT_ONCE, "cpu", rows_at_once)
    tokenizer, network = opened("AutoModelForCausalLM", kind)
    found = fetched("pretrained_lm", kind, end=True).score_texts(SOURCES, TRANSLATIONS, CPU)
    for text, (score, length) in zip(TRANSLATIONS, found.tolist(), strict=True):
        ids = torch.tensor([[2, *tokenizer(text).input_ids, 1]])
        assert length == ids.shape[1] - 1
        assert score == pytest.approx(-float(network(ids, labels=ids).loss) * length, abs=1e-3)


def test_each_prefix_is_read_once():
    feature, rows = fetched("pretrained_lm", "causal"), []
    feature.model.network.register_forward_hook(lambda *call: rows.append(len(call[-1].logits)))
    feature.score_texts(SOURCES, TRANSLATIONS, CPU)
    texts = feature.model.subwords.ids(TRANSLATIONS)
    assert sum(rows) == len({tuple(ids[:end]) for ids in texts for end in range(len(ids))})


@pytest.mark.parametrize(
    ("kind", "direction"),
    [("t5", "source_to_target"), ("t5", "target_to_source"), ("bart", "source_to_target")],
)
def test_the_translator_gives_the_librarys_loss(kind, direction):
    tokenizer, network = opened("AutoModelForSeq2SeqLM", kind)
    feature = fetched("pretrained_translator", kind, direction=direction, prompt="Say {} again:")
    found = feature.score_texts(SOURCES, TRANSLATIONS, CPU).tolist()
    sides = (SOURCES, TRANSLATIONS)[:: 1 if direction == "source_to_target" else -1]
    for given, predicted, (score, length) in zip(*sides, found, strict=True):
        inputs = tokenizer(
            f"Say {given} again:", text_target=predicted, return_tensors="pt", return_token_type_ids=False
        )
        assert score == pytest.approx(-float(network(**inputs).loss) * inputs["labels"].shape[1], abs=1e-3)
        assert length == inputs["labels"].shape[1]


@pytest.mark.parametrize("kind", ["encoder", "albert", "python"])
def test_similarity_is_the_cosine_of_mean_states(kind):
    tokenizer, network = opened("AutoModel", kind)
    found = fetched("pretrained_similarity", kind).score_texts(SOURCES, TRANSLATIONS, CPU)
    for *texts, (cosine,) in zip(SOURCES, TRANSLATIONS, found.tolist(), strict=True):
        one, other = (network(**tokenizer(text, return_tensors="pt"))[0].mean(1) for text in texts)
        assert cosine == pytest.approx(float(torch.cosine_similarity(one, other)), abs=1e-5)


def test_a_words_vector_is_the_mean_of_its_subwords_at_the_chosen_layer():
    tokenizer, network = opened("AutoModel", "encoder")
    rows = [[["ab", "c"], ["d", "efg", "."]], [[], ["a"]], [["xyz"] * 3, ["b"]]]
    found = WordEncoder.fetch(EncoderConfig(tiny_model("encoder"), layer=1))(rows, CPU)
    expected = [[], []]
    for row in rows:
        inputs = tokenizer(
            [row[0]], [row[1]], is_split_into_words=True, return_tensors="pt", return_token_type_ids=True
        )
        states = network(**inputs, output_hidden_states=True).hidden_states[1][0]
        for side, words in enumerate(row):
            spans = (inputs.word_to_tokens(0, word, side) for word in range(len(words)))
            expected[side] += [states[start:end].mean(0) for start, end in spans]
    for vectors, own in zip(found, expected, strict=True):
        torch.testing.assert_close(vectors, torch.stack(own), atol=1e-4, rtol=0)


@pytest.mark.parametrize("limit", [2, 5, 8])
def test_windows_score_each_token_once(limit):
    for length in range(1, 30):
        queries = list(decoding.windows(range(length), limit))
        assert [token for each in queries for token in each.tokens[each.given :]] == list(range(1, length))
        assert all(len(each.tokens) <= limit for each in queries)


def test_a_sentence_that_is_too_long_is_never_cut_in_silence(caplog):
    start = "ab " * LIMIT
    for name, kind in (("pretrained_lm", "causal"), ("pretrained_similarity", "encoder")):
        one, other = fetched(name, kind).score_texts(["a"] * 2, [f"{start}c", f"{start}d"], CPU)
        assert one[0] != other[0]
    (vectors,) = WordEncoder.fetch(EncoderConfig(tiny_model("encoder")))([[[*start.split(), "x" * 200]]], CPU)
    assert len(vectors) == LIMIT + 1 and vectors.abs().sum(1).all()
    assert caplog.text.count("is too long for") == 3 and "subwords of one word" in caplog.text
    with pytest.raises(LmsmtError, match=f"reads at most {LIMIT}"):
        fetched("pretrained_translator", "bart").score_texts(["a"], [start], CPU)


def test_another_language_is_noticed(caplog):
    fetched("pretrained_lm", "causal").score_texts([""], ["猫が好きです" * 10], CPU)
    assert "knows few of the words" in caplog.text


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("pretrained_lm", "encoder"),
        ("pretrained_lm", "t5"),
        ("pretrained_translator", "causal"),
        ("pretrained_similarity", "t5"),
    ],
)
def test_a_model_of_another_kind_is_refused(name, kind):
    with pytest.raises(LmsmtError, match="Choose"):
        fetched(name, kind)


def test_a_missing_or_damaged_model_is_one_message(tmp_path, refused):
    nbest, folder = (
        write(tmp_path / "list", "0 ||| a ||| 0"),
        shutil.copytree(tiny_model("causal"), tmp_path / "model"),
    )

    def complaint(model):
        return refused("rescore", f"nbest_input={nbest}", f"features.pretrained_lm.model={model}")

    assert "does not exist" in complaint(tmp_path / "nothing")
    assert "cannot be fetched" in complaint("no valid name")
    (weights := folder / "model.safetensors").write_bytes(weights.read_bytes()[:999])
    assert "cannot be loaded" in complaint(folder)
    weights.rename(folder / "pytorch_model.bin")
    assert "no weights in safetensors" in complaint(folder) and "NAME@refs/pr/N" in complaint(folder)


def test_a_model_opens_from_a_cache_that_has_only_what_transformers_reads(tmp_path, monkeypatch):
    home, commit = tmp_path / "models--lmsmt--tiny", "a" * 40
    shutil.copytree(tiny_model("causal"), home / "snapshots" / commit)
    (home / "refs/refs/pr").mkdir(parents=True)
    (home / "refs/refs/pr/7").write_text(commit)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(tmp_path))
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_OFFLINE", True)
    transformers.AutoModel.from_pretrained("lmsmt/tiny", revision="refs/pr/7")
    assert Origin.fetch("lmsmt/tiny@refs/pr/7").revision == commit
    (home / "snapshots" / commit / "model.safetensors").unlink()
    with pytest.raises(LmsmtError, match="download=true"):
        Origin.fetch("lmsmt/tiny@refs/pr/7", is_stored=True)


def test_shared_layers_are_not_tuned_apart():
    with pytest.raises(LmsmtError, match="ALBERT"):
        WordEncoder.fetch(EncoderConfig(tiny_model("albert"), tuned_layers=1))


def test_a_system_scores_detokenised_text_and_keeps_its_model(toy, toy_system, tmp_path, lmsmt, refused):
    folder, out = shutil.copytree(tiny_model("causal"), tmp_path / "model"), tmp_path / "system"
    options = "data=toy", f"out={out}", f"cache={toy_system / 'stages'}", "search.rescore=3", *QUICK
    lmsmt("run", *options, f"features.pretrained_lm.model={folder}")
    write(folder / "notes.txt", "Any change makes it another model.")
    assert "feature-pretrained_lm" in built(lmsmt("train", f"system={out}", "feature=pretrained_lm"))
    shutil.rmtree(folder)
    ((best,),) = (system := System.load(out)).nbest(lines_of(toy / "test.xx")[:1], 1)
    text = system.text(best).replace(" .", ".")
    expected = fetched("pretrained_lm", "causal").score_texts([""], [text[0].upper() + text[1:]], CPU)
    assert best.features["pretrained_lm"] == pytest.approx(expected[0].tolist(), abs=1e-3)

    stage = json.loads((out / "system.json").read_text())["features"]["pretrained_lm"]["stage"]
    write(
        out / "stages" / stage / "pretrained.json", json.dumps({"name": "lmsmt/absent", "revision": "0" * 40})
    )
    assert "download=true" in refused("translate", f"system={out}", f"input={toy / 'test.xx'}")


@pytest.mark.parametrize("tuned", [0, 1])
def test_a_feature_learns_on_a_pretrained_encoder_and_stores_only_what_changed(toy, tmp_path, lmsmt, tuned):
    encoder = f"pretrained:{{model:{tiny_model('encoder')},tuned_layers:{tuned}}}"
    settings = f"{{hidden:16,{encoder},training:{{epochs:2,learning_rate:0.02}}}}"
    lmsmt(
        "train",
        "data=toy",
        f"out={tmp_path}",
        "feature=neural_reordering",
        f"features.neural_reordering={settings}",
    )
    (curve,) = json.loads((tmp_path / "results.json").read_text())["curves"]["training"].values()
    assert curve[-1]["held_out_loss"] < 0.8 * curve[0]["training_loss"]
    stored = {
        name: each
        for name, each in Model.load(tmp_path, device="cpu").module.state_dict().items()
        if ".words." in name
    }
    original = opened("AutoModel", "encoder")[1].encoder.layer[1].state_dict()
    assert len(stored) == tuned * len(original)
    assert any(not each.equal(original[name.split("tuned.0.")[1]]) for name, each in stored.items()) == bool(
        tuned
    )


def test_all_else_runs_without_the_extra(tmp_path):
    nbest = write(tmp_path / "list", "0 ||| a ||| 0")
    program = f"""
import sys
sys.modules["transformers"] = sys.modules["huggingface_hub"] = sys.modules["peft"] = None
from lmsmt.cli.main import main
import lmsmt.cli.commands.run.experiment, lmsmt.cli.commands.detect_errors.work
assert main(["rescore", "nbest_input={nbest}"]) == 0
assert main(["rescore", "nbest_input={nbest}", "features=pretrained_lm"]) == 1
assert main(["rescore", "nbest_input={nbest}", "mbr=2", "mbr_gain=bertscore"]) == 1
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True)
    assert done.stdout == "a\n" and "lmsmt[pretrained]" in done.stderr
