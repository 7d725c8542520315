"""Systems for any orthography: Unicode forms, signs as letters, mixed spellings and unknown words."""

import json
import random
import re
import unicodedata
from itertools import product

import pytest
from sacrebleu.metrics import CHRF

from lmsmt import LmsmtError, System
from lmsmt.corpus.raw.letters import learn_letters
from lmsmt.corpus.spelling.rules import Respelling, read_rules
from lmsmt.corpus.spelling.variants import proposed_rules, respelling_like
from lmsmt.corpus.tokenizers.forms import UnicodeForm
from lmsmt.models.parsing.cutting import Cutter
from tests.corpus.test_raw_text import assert_round_trip, trained
from tests.helpers import built, write
from tests.system.test_raw_systems import PAIRS, train

TONED = [(source, target.replace("a", "a\u0301").replace("o", "ô")) for source, target in PAIRS]


def invented(count, syllables, seed=0, words=6):
    """Lines of a language with 400 words."""
    draw = random.Random(0)
    lexicon = ["".join(draw.choices(syllables, k=draw.randint(3, 4))) for _ in range(400)]
    draw = random.Random(seed)
    return [" ".join(draw.choices(lexicon, k=words)) for _ in range(count)]


NEW = invented(900, ["ka", "ki", "wa", "we", "na", "to", "ri", "me", "su", "po"])


def old_spelling(line):
    return line.replace("ka", "ca").replace("ki", "qui").replace("w", "hu")


@pytest.mark.parametrize("tokenizer", ["reversible", "characters", "moses", "none"])
def test_output_is_written_and_scored_as_the_corpus_is(tmp_path, tokenizer):
    system = train(tmp_path, TONED, f"data.test={tmp_path / 'train'}", f"data.tokenizer={tokenizer}")
    references = [target for _, target in TONED]
    found = (tmp_path / "out" / "test.out").read_text().splitlines()
    assert found == system.translate([source for source, _ in TONED])
    assert (
        "a\u0301" in "".join(found) and "ô" in "".join(found) and not re.search("á|o\u0302", "".join(found))
    )
    scores = json.loads((tmp_path / "out" / "results.json").read_text())["test"]
    assert (
        scores["chrf"] == pytest.approx(CHRF().corpus_score(found, [references]).score)
        and scores["chrf"] > 50
    )


@pytest.mark.parametrize("form", ["NFC", "NFD"])
def test_any_text_in_one_form_comes_back_in_it(form):
    draw = random.Random(0)
    scraps = [*"aeoɔə ", "é", "ǎ", "ệ", "\u0301", "\u0323", "한", "が"]
    lines = [unicodedata.normalize(form, "x" + "".join(draw.choices(scraps, k=8))) for _ in range(300)]
    written = UnicodeForm.of(lines[:20])
    assert [written(unicodedata.normalize("NFC", line)) for line in lines] == lines


def test_signs_are_letters_only_inside_many_kinds_of_words():
    lines = invented(200, list(map("".join, product("wtrxnpk'", "aeiu+"))))
    english = [f"{word}'s {word}n't l'{word} '{word}' a + b: c" for word in " ".join(NEW).split()]
    assert learn_letters(lines) == "+'" and learn_letters(english) == ""
    tokenizer = trained(lines=lines)
    assert tokenizer.tokenize("mek+ 'u+wa bua' 2 + 2 http://a.example") == [
        "mek+",
        "'u+wa",
        "bua'",
        "2",
        "+",
        "2",
        "http://a.example",
    ]
    draw = random.Random(0)
    assert_round_trip(
        tokenizer, [" ".join("".join(draw.choices("ab+'' 1(*", k=9)).split()) for _ in range(500)]
    )


def test_declared_letters_keep_words_and_their_spaces(tmp_path, refused):
    pairs = [(source, target.replace("paints", "pa:nt:")) for source, target in PAIRS]
    system = train(tmp_path, pairs, "data.letters=:")
    (best,) = system.nbest(["Der Koch malt Xyz"], 1)[0]
    assert "pa:nt:" in best.words and system.text(best) == "The cook pa:nt: Xyz"
    assert "signs alone" in refused("run", "data=toy", f"out={tmp_path}", "data.letters=a")


def test_rules_respell_words_and_nothing_else(tmp_path):
    rules = read_rules(write(tmp_path / "rules", "old\tnew", "qu\tk", "^c\tk", "h$\t"), None)
    assert read_rules(write(tmp_path / "bars", "a ||| b", "|||"), None) == [("a", "b")]
    line = "Quena (cocah) IQUI, http://quo.example %quo 3qu"
    assert Respelling(rules)(line) == "Kena (koca) IKI, http://quo.example %quo 3qu"
    for row in ("a\tb\tc", "qu,k", "qu;k"):
        with pytest.raises(LmsmtError, match="line 1: this is no rule"):
            read_rules(write(tmp_path / "rules", row), None)
    with pytest.raises(LmsmtError, match="Swap the columns"):
        read_rules(write(tmp_path / "rules", "new\told", "k\tqu"), None)


@pytest.mark.parametrize(
    ("side", "rule", "line", "expected"),
    [
        ("target", "oo\tu", "Der Koch malt Brot.", "The cuk paints bread."),
        ("source", "ck\tk", "Die Ckatze malt Brot.", "The cat paints bread."),
    ],
)
def test_a_users_rules_apply_to_one_side(tmp_path, side, rule, line, expected):
    system = train(
        tmp_path, PAIRS, f"data.respell={write(tmp_path / 'rules', rule)}", f"data.orthography={side}"
    )
    assert system.translate([line]) == [expected]


def test_variants_are_found_and_inflections_are_not():
    mixed = [*NEW[:400], *map(old_spelling, NEW[400:600])]
    respelling = respelling_like([*mixed, "cacao"], NEW[600:], ["cacao"])
    assert list(map(respelling, [*mixed, "cacao"])) == [*NEW[:600], "cacao"]
    assert list(map(Respelling(proposed_rules(mixed, [])), mixed)) == NEW[:600]
    inflected = [f"{line}na" for line in NEW[:600]]
    assert not respelling_like(inflected, NEW[600:], []).learnt and not proposed_rules(inflected, [])


def test_the_small_recipe_takes_the_spelling_of_monolingual_text(tmp_path):
    targets = invented(500, ["ka", "ki", "wa", "we", "na", "to", "ri", "me"], words=3)
    sources = [" ".join(f"x{word[::-1]}" for word in line.split()) for line in targets]
    pairs = list(zip(sources[:300], map(old_spelling, targets), strict=False))
    system = train(
        tmp_path, pairs, "recipe=small", f"data.monolingual={write(tmp_path / 'more', *targets[300:])}"
    )
    found = " ".join(system.translate(sources[:30]))
    assert "ki" in found and not re.search("c|qu|hu", found) and "monolingual_lm_1" in system.decoder.features


def test_back_translation_is_a_cached_domain(tmp_path, lmsmt):
    for name, pairs in (("train", PAIRS[::2]), ("dev", PAIRS[1::8])):
        for language, lines in zip(("de", "en"), zip(*pairs, strict=True), strict=True):
            write(tmp_path / f"{name}.{language}", *lines)
    more = write(tmp_path / "more", *(target for _, target in PAIRS[1::2]))
    options = f"data.train={tmp_path / 'train'} data.dev={tmp_path / 'dev'}"
    options += " data.source=de data.target=en recipe=flat"
    run = (
        "run",
        *options.split(),
        f"data.monolingual={more}",
        "data.back_translate=true",
        f"out={tmp_path / 'out'}",
        "tuning.rounds=1",
    )
    assert "back-translation" in built(lmsmt(*run)) and built(lmsmt(*run)) == []
    (stored,) = (tmp_path / "out").rglob("sources.json")
    assert len(set(json.loads(stored.read_text())) & {source for source, _ in PAIRS[1::2]}) > 20
    assert System.load(tmp_path / "out").translate(["Das Kind malt Brot."]) == ["The child paints bread."]


def test_an_unknown_word_is_translated_by_those_that_resemble_it(tmp_path):
    nouns = {"gato": "cat", "ventana": "window", "bosque": "forest", "guarda": "guard", "canción": "song"}
    verbs = {"veo": "see", "quiero": "want", "pinto": "paint"}
    pairs = [(f"{v} {n}", f"{verbs[v]} {nouns[n]}") for v, n in product(verbs, nouns)]
    system = train(tmp_path, pairs, "features.similar_words={}", languages=("es", "en"))
    expected = {
        "gatos": "cat",
        "cancion": "song",
        "ventanna": "window",
        "guardabosque": "guard forest",
        "Gatos": "Gatos",
    }
    assert system.translate([f"veo {word}" for word in expected]) == [
        f"see {each}" for each in expected.values()
    ]
    (entries,) = system.nbest(["veo zzz"], 5)
    values = {system.text(each): each.features["similar_words"] for each in entries}
    assert values["see zzz"] == [1, 0, 0, 0, 0] and values["see"] == [0, 0, 0, 1, 0]


def test_the_corpus_tells_which_endings_are_copied_and_a_term_is_no_dropped_word(tmp_path):
    nouns = {"radiola": "radiola", "pianola": "pianola", "gato": "cat", "pato": "duck", "plato": "dish"}
    pairs = [(f"{v} {n}", f"{t} {nouns[n]}") for v, t in (("veo", "see"), ("pinto", "paint")) for n in nouns]
    glossary = f"features.glossary.path={write(tmp_path / 'terms', 'qq rr' + chr(9) + 'term')}"
    system = train(tmp_path, pairs, "features.similar_words={}", glossary, languages=("es", "en"))
    values = {
        system.text(each): each.features["similar_words"]
        for entries in system.nbest(["veo zzzola", "veo zzzato", "veo qq rr"], 20)
        for each in entries
    }
    assert values["see zzzola"][4] > 0 > values["see zzzato"][4]
    assert values["see term"] == [0] * 5


def test_subwords_leave_an_unknown_name_whole(tmp_path):
    system = train(
        tmp_path, [pair[::-1] for pair in PAIRS], "data.tokenizer=sentencepiece", languages=("en", "de")
    )
    lines = ["The cook paints Catherine Hatch.", "Catherine Hatch paints bread."]
    assert all("Catherine Hatch" in each for each in system.translate(lines))
    assert len(system.tokenize("Catherine")) > 1 and len(system.tokenize("the catherine")) > 2


def test_a_treebanks_words_may_hold_spaces():
    cutter = Cutter({"học sinh": 3, "tài liệu": 2, "đọc": 2, "học": 1, ".": 1})
    assert cutter("Học sinh đọc tài liệu mới lạ.") == [
        (0, "Học sinh"),
        (9, "đọc"),
        (13, "tài liệu"),
        (22, "mới"),
        (26, "lạ"),
        (28, "."),
    ]
