"""Systems that are trained on raw text: what they copy, what they translate, and the case that they write."""

import random
import re
from itertools import chain, product

import numpy as np
import pytest

from lmsmt import System, command
from lmsmt.corpus.annotations import Annotations
from lmsmt.search.forest.reading import read_out
from lmsmt.system.written import as_written
from lmsmt.tuning.development import DevelopmentSet
from tests.helpers import built, lines_of, objective_of, write

SUBJECTS = {"Der Koch": "The cook", "Die Katze": "The cat", "Das Kind": "The child"}
VERBS = {"findet": "finds", "malt": "paints", "sucht": "seeks"}
OBJECTS = {
    "das Kind": "the child",
    "die Katze": "the cat",
    "Brot": "bread",
    "einen Hut": "a hat",
    "2 Hüte": "two hats",
    **{f"{count} Hüte": f"{count} hats" for count in (14, 37, 52)},
    **{f"{count},5 Liter": f"{count}.5 litres" for count in (1, 6)},
}
PAIRS = [
    (f"{s} {v} {o}.", f"{SUBJECTS[s]} {VERBS[v]} {OBJECTS[o]}.")
    for s, v, o in product(SUBJECTS, VERBS, OBJECTS)
]
SPANS = [
    "https://a.example/b?c=1",
    "me@a.example",
    "%s",
    "%2$d",
    "{name}",
    "--all",
    "<br/>",
    "👩‍👩‍👧",
    "Київ",
]


def train(folder, pairs, *options, languages=("de", "en")):
    for language, lines in zip(languages, zip(*pairs, strict=True), strict=True):
        write(folder / f"train.{language}", *lines)
    data = f"data.train={folder / 'train'}", f"data.source={languages[0]}", f"data.target={languages[1]}"
    recipe = ["recipe=flat"] * all("recipe=" not in each for each in options)
    command("run", *recipe, f"out={folder / 'out'}", "threads=1", *data, *options)
    return System.load(folder / "out", threads=1)


@pytest.fixture(scope="module", params=["reversible", "sentencepiece"])
def system(request, tmp_path_factory):
    return train(tmp_path_factory.mktemp("raw"), PAIRS, f"data.tokenizer={request.param}")


def test_spans_are_copied_whole_wherever_they_stand(system):
    found = system.translate([f"Der Koch malt {span}" for span in SPANS])
    assert found == [f"The cook paints {span}" for span in SPANS]
    names = ["${user}", "&amp;", "iPad", "<b>Ida</b>"]
    assert system.translate([f"{each} malt Brot." for each in names]) == [
        f"{each} paints bread." for each in names
    ]


def test_numbers_are_copied_unless_the_corpus_translates_them(system):
    lines = [f"Die Katze sucht {each}." for each in ("908 Hüte", "2 Hüte", "1.250,75 Liter")]
    expected = [f"The cat seeks {each}." for each in ("908 hats", "two hats", "1,250.75 litres")]
    assert system.translate(lines) == expected


def test_an_unseen_number_is_as_fluent_as_a_seen_one(system):
    (seen,), (unseen,) = system.nbest([f"Der Koch malt {count} Hüte." for count in (37, 81)], 1)
    assert unseen.score == pytest.approx(seen.score) and not unseen.copied


def test_the_translation_has_the_case_of_its_source(system):
    expected = {
        "der Koch malt Brot.": "the cook paints bread.",
        "DER KOCH MALT BROT.": "THE COOK PAINTS BREAD.",
        "Das Kind malt Brot. Die Katze sucht Brot.": "The child paints bread. The cat seeks bread.",
        "DAS KIND SUCHT %s": "THE CHILD SEEKS %s",
    }
    assert system.translate(list(expected)) == list(expected.values())


def test_under_any_weights_spans_come_once_with_tags_nested_and_placeholders_in_order(system):
    draw, words = random.Random(0), ["Koch", "malt", "Brot", "Hut", "%s", "%d", "%x", "77", "--all"]
    lines = []
    for _ in range(20):
        line = draw.sample(words, 6)
        for tag in "ib":
            start, end = sorted(draw.sample(range(len(line) + 1), 2))
            line[start:end] = [f"<{tag}>{' '.join(line[start:end])}</{tag}>"]
        lines.append(" ".join(line))
    for line, entries in zip(lines, system.nbest(lines, 30), strict=True):
        for text in map(system.text, entries):
            assert re.findall(r"%\w", text) == re.findall(r"%\w", line)
            assert sorted(re.findall(r"<.*?>|77|--all", text)) == sorted(re.findall(r"<.*?>|77|--all", line))
            assert "<" not in re.sub(r"<b>[^<]*</b>", "", re.sub(r"<i>[^<]*</i>", "", text))


def test_a_translation_can_be_forced_as_it_is_written(system):
    (found,) = system.force(["DER KOCH MALT 81 HÜTE."], ["THE COOK PAINTS 81 HATS."])
    assert system.text(found) == "THE COOK PAINTS 81 HATS."
    assert system.force(["Der Koch malt 81 Hüte."], ["The cook paints 82 hats."]) == [None]


def test_a_pattern_protects_more_and_protection_can_be_turned_off(tmp_path, refused):
    own = train(tmp_path, PAIRS, r"data.protect_patterns=Brot \w+")
    assert own.translate(["Der Koch malt Brot sucht."]) == ["The cook paints Brot sucht."]
    assert len(train(tmp_path, PAIRS, "data.protect=false").tokenize("%s")) == 2
    run = "run", "data=toy", f"out={tmp_path}"
    assert "no regular expression" in refused(*run, "data.tokenizer=reversible", "data.protect_patterns=a(")
    assert "protect_patterns= needs" in refused(*run, "data.protect_patterns=a")


@pytest.mark.parametrize(
    "text", ["c’est l’été", "моє ім'я", "من می‌خواهم", "la col·lecció", "«\u00a0oui\u00a0»"]
)
def test_marks_come_back_as_the_training_text_writes_them(tmp_path, text):
    system = train(tmp_path, [("one", text)] * 2, languages=("en", "xx"))
    assert system.translate(["one"]) == [text]


@pytest.mark.parametrize("code", ["jpn", "zh-Hant", "km"])
def test_a_language_without_spaces_is_written_and_scored_so(tmp_path, code, capsys):
    words = dict(zip("abcdef", ["猫", "犬", "鳥", "見る", "食べる", "追う"], strict=True))
    pairs = [(" ".join(each), "".join(map(words.get, each))) for each in product("abc", "abc", "def", "abc")]
    system = train(tmp_path, pairs, f"data.test={tmp_path / 'train'}", languages=("en", code))
    assert system.translate(["a b d c"]) == ["猫犬見る鳥"]
    assert float(re.search(r"test +BLEU (\S+)", capsys.readouterr().out)[1]) > 90


def test_links_for_moses_tokens_follow_the_pairs_that_are_held_out(tmp_path, lmsmt):
    pairs = [(f"Wort{'e' * n} %s Ende.", f"%s word{'s' * n} end.") for n in range(8)]
    links = ["0-2 1-0 2-1 3-3 4-4" if n % 2 else "0-3 1-0 2-1 3-2 4-4" for n in range(8)]
    train(tmp_path, pairs, f"data.alignment={write(tmp_path / 'links', *links)}", "data.every=2")
    lmsmt("export-moses", f"system={tmp_path / 'out'}", f"out={tmp_path / 'moses'}")
    assert lines_of(tmp_path / "moses" / "train.align") == ["0-1 1-0 2-2 3-3"] * 4


def test_one_endless_line_is_named_as_too_long(tmp_path, refused):
    write(tmp_path / "c.tsv", "".join(map(chr, range(0x4E00, 0x5400))) + "\tword")
    options = (
        f"data.train={tmp_path / 'c.tsv'}",
        "data.source=zh",
        "data.target=en",
        f"out={tmp_path / 'out'}",
    )
    assert "too long" in refused("run", *options)


@pytest.mark.parametrize(
    ("line", "suffix", "parse", "options"),
    [
        ("鳥 が 飛ぶ", "ptb", "( (IP (PP (N 鳥) (P が)) (NP *が*) (NP *pro*) (VB 飛ぶ)) (ID 1;JP))", "none"),
        (
            "Zum Hut.",
            "conllu",
            "1-2 Zum _ _ _ _ _ _ _ _\n1 Zu _ ADP _ _ 3 case _ _\n2 dem _ DET _ _ 3 det _ _\n"
            "3 Hut _ NOUN _ _ 0 root _ _\n4 . _ PUNCT _ _ 3 punct _ _\n".replace(" ", "\t"),
            "reversible",
        ),
        ("Nimm %s.", "ptb", "(S (V Nimm) (NP (X %) (N s)) (. .))", "reversible"),
    ],
)
def test_parses_are_fitted_to_the_text(tmp_path, lmsmt, line, suffix, parse, options):
    for name, text in (("xx", line), ("en", "a b c"), (f"xx.{suffix}", parse)):
        write(tmp_path / f"train.{name}", text, text)
    data = f"data.train={tmp_path / 'train'}", "data.source=xx", "data.target=en", f"data.tokenizer={options}"
    printed = lmsmt("run", "recipe=syntax", f"out={tmp_path / 'out'}", "threads=1", *data)
    assert "feature-sibling_reordering" in built(printed)


@pytest.mark.parametrize("tokenizer", ["reversible", "sentencepiece", "characters", "moses"])
def test_tuning_counts_the_very_lines_that_a_user_gets(tmp_path, tokenizer):
    system, draw = train(tmp_path, PAIRS[::2], f"data.tokenizer={tokenizer}"), random.Random(0)
    plain = "Der Koch MALT Brot. 14 7,5 Hüte Xy (z) <b>Kind</b> : „Hut“ ▁ x%sy"
    words = [*SPANS, *plain.split(), "\u00a0"]
    lines = [" ".join(draw.choices(words, k=draw.randint(1, 5))) for _ in range(40)]
    sources, target = system.tokenize_all(lines, Annotations()), system.decoder.vocabularies.target
    objective = objective_of([" ".join(draw.sample(words, 5)) for _ in lines], "chrf++")
    dev = DevelopmentSet(sources, system.mapping, objective)
    for rows in (np.arange(0, 40, 2), np.arange(40)):  # The second time, it knows some of the entries.
        lists = system.decoder.lists([sources[row] for row in rows], 8)
        sentence = rows[lists.sentence.numpy()]
        entries = zip(sentence, chain(*read_out(lists, target)), strict=True)
        texts = [system.text(as_written(system.mapping, sources[row], each)) for row, each in entries]
        assert (dev.statistics(sentence, lists, target) == objective.statistics(sentence, texts)).all()
