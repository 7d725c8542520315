"""Pretrained models inside the stack search, against their own scores of the finished text."""

import random

import pytest

from lmsmt import LmsmtError, System
from lmsmt.search.config import StackConfig
from tests.helpers import CPU, random_decoder, random_sentences, weighted_total, write
from tests.tiny_models import CAUSAL, MULTILINGUAL, fetched, tiny_model

TRANSLATORS = "t5", "bart", "chat", *MULTILINGUAL


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("pretrained_lm", "causal"),
        ("pretrained_lm", "neox"),
        *(("pretrained_translator", each) for each in TRANSLATORS),
    ],
)
def test_prefix_scores_add_up_to_the_score_of_the_whole_sentence(name, kind, tmp_path):
    own = {"languages": ["de", "fr"], "prompt": "Say"} if kind in TRANSLATORS else {"end": kind == "neox"}
    features = {"phrase_scores": {}, name: {"model": tiny_model(kind), "steer": True, **own}}
    decoder = random_decoder(7, features, tmp_path, beam=4, stack=StackConfig(order="forest"))
    feature, sentences = decoder.features[name], random_sentences(7, 4, 6)
    lists = decoder.decode(sentences, 5)
    assert sum(map(len, lists)) > 8 and feature.pads == (kind in (*CAUSAL, "t5"))
    for sentence, found in zip(sentences, lists, strict=True):
        texts = [feature.mapping.target_text(sentence, each.words, each.links) for each in found]
        whole = feature.score_texts([feature.mapping.source_text(sentence)] * len(found), texts, CPU)
        for each, values in zip(found, whole.tolist(), strict=True):
            assert each.features[name] == pytest.approx(values, abs=1e-3)
            assert each.score == pytest.approx(weighted_total(decoder.weights, each.features), abs=1e-3)


def test_a_model_whose_steps_are_not_its_own_scores_is_refused_by_name():
    fetched("pretrained_lm", "capped")
    with pytest.raises(LmsmtError, match="gemma2, which cannot steer"):
        fetched("pretrained_lm", "capped", steer=True)


@pytest.fixture
def raw_run(tmp_path, lmsmt):
    draw, words = random.Random(0), {"hund": "dog", "katze": "cat", "rot": "red", "und": "and"}
    pairs = []
    for number in range(80):
        one, other = draw.sample(sorted(words), 2)
        form = draw.choice(["{} ({}) {}.", "{}, {} {}."])
        pairs.append(
            (form.format(one.title(), other, number), form.format(words[one].title(), words[other], number))
        )
    for language, lines in zip(("de", "en"), zip(*pairs, strict=True), strict=True):
        write(tmp_path / f"t.{language}", *lines)

    def run(*options):
        data = (
            f"data.train={tmp_path / 't'}",
            f"data.dev={tmp_path / 't'}",
            "data.source=de",
            "data.target=en",
        )
        translator = f"features.pretrained_translator={{model:{tiny_model('nllb')},steer:true}}"
        search = "search.stack.order=forest", "search.beam=3", "tuning.rounds=0", "device=cpu"
        lmsmt("run", *data, translator, *search, f"out={tmp_path / 'out'}", *options)
        return System.load(tmp_path / "out", device="cpu")

    return run


def test_raw_text_is_read_with_its_spacing_its_capital_and_its_copies(raw_run):
    system, source = raw_run(), "Hund (katze) 987."
    (found,) = system.nbest([source], 1)
    assert system.text(found[0]) == "Dog (cat) 987."
    (whole,) = system.decoder.features["pretrained_translator"].score_texts([source], ["Dog (cat) 987."], CPU)
    assert found[0].features["pretrained_translator"] == pytest.approx(whole.tolist(), abs=1e-3)


def test_a_translators_proposals_keep_forced_terms_and_protected_spans(raw_run, tmp_path, monkeypatch):
    def translate(_, sources, config):
        return [["A puppy barks.", "Puppy 1."] for _ in sources]

    monkeypatch.setattr(type(fetched("pretrained_translator", "t5")), "translate", translate)
    terms = write(tmp_path / "terms", "katze\tfeline")
    glossary = f"features.glossary={{path:{terms},force:true}}"
    system = raw_run(glossary, "features.proposals={network:pretrained_translator,alone:true}")
    free, forced = system.nbest(["Hund 987.", "Hund und katze 55."], 50)
    assert free and all(
        "987" in system.text(each) and "uppy" in system.text(each) and each.links for each in free
    )
    assert forced and all(
        "feline" in system.text(each).lower() and "55" in system.text(each) for each in forced
    )
