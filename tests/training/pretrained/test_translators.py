"""Pretrained translators: their language codes, prompts, fine-tuning, and the lists that they write."""

import pytest
import torch

import lmsmt as package
from lmsmt import LmsmtError, Model
from lmsmt.training.pretrained.generation import GenerationConfig
from lmsmt.training.pretrained.languages import matching_code
from tests.helpers import CPU, lines_of, write
from tests.tiny_models import MULTILINGUAL, fetched, opened, tiny_model

SOURCES, TRANSLATIONS = ["ab cd.", "b", "dd </s> a"], ["a b", "", "c. ab"]
CODES = {
    "nllb": ("deu_Latn", "fra_Latn"),
    "m2m": ("de", "fr"),
    "mbart": ("de_DE", "fr_XX"),
    "mbart50": ("de_DE", "fr_XX"),
}


@pytest.mark.parametrize("kind", MULTILINGUAL)
def test_a_multilingual_model_is_given_its_languages_and_predicts_the_rest(kind):
    tokenizer, network = opened("AutoModelForSeq2SeqLM", kind)
    tokenizer.src_lang, tokenizer.tgt_lang = CODES[kind]
    found = fetched("pretrained_translator", kind, languages=["de", "fra"]).score_texts(
        SOURCES, TRANSLATIONS, CPU
    )
    for source, translation, (score, length) in zip(SOURCES, TRANSLATIONS, found.tolist(), strict=True):
        inputs = tokenizer(source, text_target=translation, return_tensors="pt")
        if kind == "mbart50":  # Its training shifts as mBART's does, which brings the end to the front.
            assert inputs["labels"][0, -1] == network.config.decoder_start_token_id
        each = network(**inputs).logits[0].log_softmax(1).gather(1, inputs["labels"].T)[:, 0]
        predicted = each[:-1] if kind == "mbart" else each[1:]
        assert (score, length) == pytest.approx((float(predicted.sum()), len(predicted)), abs=1e-3)


@pytest.mark.parametrize("kind", MULTILINGUAL)
def test_a_missing_or_unknown_language_is_refused(kind):
    with pytest.raises(LmsmtError, match="must be told both languages"):
        fetched("pretrained_translator", kind)
    with pytest.raises(LmsmtError, match=r"language of .*'hch'"):
        fetched("pretrained_translator", kind, languages=["es", "hch"])


@pytest.mark.parametrize(
    ("language", "code"),
    [
        ("zh", "zho_Hans"),
        ("zh-TW", "zho_Hant"),
        ("ja", "jpn_Jpan"),
        ("ko", "kor_Hang"),
        ("ar", "arb_Arab"),
        ("pt-BR", "por_Latn"),
        ("nb", "nob_Latn"),
        ("sr", "srp_Cyrl"),
    ],
)
def test_a_corpus_language_finds_nllbs_code(language, code):
    from transformers.models.nllb.tokenization_nllb import FAIRSEQ_LANGUAGE_CODES

    assert matching_code(language, FAIRSEQ_LANGUAGE_CODES, "NLLB") == code


def test_the_languages_follow_from_the_corpus(tmp_path, lmsmt):
    write(tmp_path / "t.de", "ab cd", "b"), write(tmp_path / "t.fr", "a b", "c")
    data = f"data.train={tmp_path / 't'}", "data.source=de", "data.target=fr", f"out={tmp_path / 'out'}"
    printed = lmsmt(
        "train",
        *data,
        "feature=pretrained_translator",
        f"features.pretrained_translator.model={tiny_model('nllb')}",
    )
    assert "is added frozen" in printed.err
    tokenizer = Model.load(tmp_path / "out").module.model.subwords.tokenizer
    assert (tokenizer.src_lang, tokenizer.tgt_lang) == CODES["nllb"]


def test_an_instruction_model_gets_its_chat_template():
    tokenizer, network = opened("AutoModelForCausalLM", "chat")
    feature = fetched("pretrained_translator", "chat", prompt="Say {} again")
    ((score, length),) = feature.score_texts(["ab"], ["c d"], CPU).tolist()
    tokenizer.split_special_tokens = False
    turn = [{"role": "user", "content": "Say ab again"}]
    prompt = tokenizer(
        tokenizer.apply_chat_template(turn, tokenize=False, add_generation_prompt=True)
    ).input_ids
    answer = [*tokenizer("c d").input_ids, tokenizer.eos_token_id]
    loss = network(torch.tensor([prompt + answer]), labels=torch.tensor([[-100] * len(prompt) + answer])).loss
    assert (score, length) == pytest.approx((-float(loss) * len(answer), len(answer)), abs=1e-3)
    assert feature.inputs_for(["</s>"])[0].count(tokenizer.eos_token_id) == 1

    (asked,) = fetched("pretrained_translator", "chat", languages=["de", "fr"]).inputs_for(["ab"])
    assert "German text into French" in tokenizer.decode(asked)


@pytest.mark.parametrize(
    ("feature", "kind", "method"),
    [
        ("pretrained_translator", "t5", "whole"),
        ("pretrained_translator", "chat", "lora"),
        ("pretrained_lm", "causal", "lora"),
        ("pretrained_lm", "causal", "whole"),
    ],
)
def test_fine_tuning_learns_and_stores_what_it_changed(tmp_path, lmsmt, feature, kind, method):
    write(tmp_path / "t.de", *["ab 12", "cd"] * 30), write(tmp_path / "t.fr", *["xy z 12", "zz"] * 30)
    training = "training:{epochs:4,learning_rate:0.01,batch_size:8}"
    settings = f"{{model:{tiny_model(kind)},fine_tune:{method},{training}}}"
    data = f"data.train={tmp_path / 't'}", "data.source=de", "data.target=fr", f"out={tmp_path / 'out'}"
    options = "train", *data, f"feature={feature}", f"features.{feature}={settings}", "device=cpu"
    lmsmt(*options)
    model = Model.load(tmp_path / "out", device="cpu")
    frozen = fetched(feature, kind, **({"languages": ["de", "fr"]} if kind == "chat" else {}))
    before, after = (each.score_texts(["Cd"], ["Zz"], CPU)[0, 0] for each in (frozen, model.module))
    assert after > 0.7 * before
    assert all(("lora" in name) == (method == "lora") for name in model.module.state_dict())
    assert not any(
        "number" in each["labels"] for (each,) in model.examples(model.pairs(["ab 12"], ["xy z 12"]))
    )
    assert "building" not in lmsmt(*options, f"features.{feature}.steer=true").err.replace(
        "model: building", ""
    )
    if feature == "pretrained_translator":
        (found,) = package.rescore(source=["Cd"], generate={"model": tmp_path / "out", "size": 2})
        assert found[0].features["generator"] == pytest.approx(
            model.module.score_texts(["Cd"], [found[0].text], CPU)[0].tolist(), abs=1e-3
        )


@pytest.mark.parametrize("kind", ["t5", "nllb", "mbart", "chat"])
def test_a_beam_of_one_follows_the_likeliest_subwords_in_any_batch(kind):
    feature = fetched("pretrained_translator", kind, languages=["de", "fr"], prompt="Say")
    model, sources = feature.model, ["ab", "c d"]
    for inputs, (line,) in zip(
        feature.inputs_for(sources), feature.translate(sources, GenerationConfig(size=1)), strict=True
    ):
        tokens, encoded = list(model.opening(inputs)), model.encoded([inputs], CPU)
        while (
            len(tokens) < len(model.opening(inputs)) + 10
            and tokens[len(model.opening(inputs)) :][-1:] != model.end
        ):
            tokens.append(int(model.decode(encoded, torch.tensor([tokens])).logits[0, -1].argmax()))
        start = model.subwords.tokenizer.decode(
            tokens[len(model.opening(inputs)) :], skip_special_tokens=True
        )
        assert line.startswith(" ".join(start.split()))


def test_one_command_goes_from_the_source_to_a_choice(tmp_path, lmsmt, refused):
    source, output = write(tmp_path / "source", "ab", "", "c d"), tmp_path / "lists.txt"
    options = (
        "rescore",
        f"source={source}",
        f"generate.model={tiny_model('nllb')}",
        "generate.languages=[de,fr]",
    )
    sampling = *options, "generate.sampling=true", "generate.epsilon=0", "generate.size=5", "mbr=5"
    first, again, other = (
        lmsmt(*sampling, f"seed={seed}", f"nbest_output={output}").out for seed in (1, 1, 2)
    )
    assert first == again != other and first.split("\n")[1] == "" and len(lines_of(output)) == 10

    given = write(tmp_path / "given", "x", "", "y")
    assert lmsmt(*options, f"nbest_input={given}", "utilities=[]", f"nbest_output={output}").out == "x\n\ny\n"
    assert "origin= 0 1" in output.read_text()
    assert "sampling=true" in refused(*options, "generate.temperature=2")
    assert "Add source=" in refused("rescore", f"nbest_input={given}", "generate={}")
    assert "lmsmt train" in refused(
        "rescore", f"nbest_input={given}", "nbest=1", "features.pretrained_lm.fine_tune=whole"
    )
