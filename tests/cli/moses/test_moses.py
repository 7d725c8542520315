"""`lmsmt import-moses` and `lmsmt export-moses`."""

import json
import math

import pytest

from lmsmt import System
from lmsmt.base.io.text import read_lines
from lmsmt.tables.lm.arpa import write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from tests.helpers import lines_of, parse_features, write

INI = """
# A comment
[distortion-limit]
6

[feature]
UnknownWordPenalty
WordPenalty
PhraseDictionaryMemory name=TM num-features=5 path=model/table
LexicalReordering name=Reordering num-features=6 path=absent
Distortion
KENLM name=LM factor=0 path=model/lm.arpa order=3

[weight]
WordPenalty0= -0.5
TM= 0.2 0.2 0.2 0.2 -0.1
Distortion0= 0.3  # Another
LM= 0.5
"""
TABLE = [
    "das ||| the ||| 0.5 0 0.25 1 2.718",
    "haus ||| house &#124; ||| 1 1 1 1 2.718 ||| ||| 3 3 3 ||| ||| {{Tree x}}",
    "ja |||  ||| 1 1 1 1 1",
]


@pytest.fixture
def model(tmp_path):
    write_arpa(tmp_path / "model" / "lm.arpa", estimate([["the", "house", "|"]], 3))
    write(tmp_path / "model" / "table", *TABLE)
    return write(tmp_path / "moses.ini", INI)


def test_a_small_model_is_imported_with_a_plain_report(model, tmp_path, lmsmt, refused):
    out = tmp_path / "out"
    printed = lmsmt("import-moses", f"ini={model}", f"out={out}")
    assert "Reordering: NOT carried over" in printed.out and "Distortion0: carried over" in printed.out
    assert "no word links" in printed.err and "1 phrase pairs with an empty target" in printed.err
    system = System.load(out)
    ((best,),) = system.nbest(["das haus x"], 1)
    assert best.words == ("the", "house", "|", "x") and system.decoder.config.max_inversion == 6
    assert best.features["TM"] == pytest.approx([math.log(0.5), -100, math.log(0.25), 0, 2 * math.log(2.718)])
    assert best.features["WordPenalty0"] == [-4] and system.decoder.weights["UnknownWordPenalty0"] == [-100]

    assert "word-aligned text" in refused("train", f"system={out}", "feature=boundary_words")
    assert "dev=PREFIX" in refused("tune", f"system={out}")
    write(tmp_path / "dev.source", "haus das")
    write(tmp_path / "dev.target", "the house |")
    assert "the chart from now on" in lmsmt("train", f"system={out}", "feature=flat").err
    assert "flat=" in lmsmt("tune", f"system={out}", f"dev={tmp_path / 'dev'}", "tuning.rounds=1").out


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("[feature]", "[ttable-file]", "convert it"),
        (
            "PhraseDictionaryMemory",
            "PhraseDictionaryCompact",
            "line 9: a PhraseDictionaryCompact cannot be read",
        ),
        ("num-features=5", "output-factor=0,1", "factored models"),
        ("model/lm.arpa", "elsewhere.arpa", "line 12: there is no file"),
        ("LM= 0.5", "", "nothing for LM"),
        ("LM= 0.5", "LM= nan", "line 18: 'nan' is not a finite number"),
        (" -0.1", "", "4 weights, but its table has 5"),
    ],
)
def test_an_ini_that_cannot_be_imported_is_refused(model, tmp_path, refused, old, new, complaint):
    write(model, INI.replace(old, new))
    assert complaint in refused("import-moses", f"ini={model}", f"out={tmp_path / 'out'}")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("a ||| b", "no phrase pair"),
        ("a ||| b ||| 1 1", "2 scores, but 5"),
        ("a ||| b ||| 1 1 1 1 -2.3", "not their logarithms"),
        ("a ||| b ||| 1 1 1 1 x", "not a number"),
        ("a ||| b ||| 1 1 1 1 1 ||| 1-1", "Count from 0"),
    ],
)
def test_a_bad_table_line_is_refused(model, tmp_path, refused, line, complaint):
    write(tmp_path / "model" / "table", TABLE[0], line)
    message = refused("import-moses", f"ini={model}", f"out={tmp_path / 'out'}")
    assert "table, line 2" in message and complaint in message


def test_an_exported_system_comes_back_the_same(system_copy, toy, tmp_path, lmsmt):
    manifest = json.loads((system_copy / "system.json").read_text())
    manifest["features"] = {name: manifest["features"][name] for name in ("phrase_scores", "lm")}
    write(system_copy / "system.json", json.dumps(manifest))
    lmsmt("export-moses", f"system={system_copy}", f"out={tmp_path}")
    assert lines_of(tmp_path / "train.source") == lines_of(toy / "train.xx")
    assert len(lines_of(tmp_path / "train.align")) == len(lines_of(toy / "train.xx"))
    sources = [line.split(" ||| ")[0] + " |||" for line in read_lines(tmp_path / "phrase-table.gz")]
    assert sources == sorted(sources)

    features = (
        "[feature]",
        "PhraseDictionaryMemory name=phrase_scores path=phrase-table.gz",
        "KENLM name=lm path=lm.arpa.gz",
    )
    weights = (
        f"{name}= {' '.join(map(str, each['weights']))}" for name, each in manifest["features"].items()
    )
    lmsmt(
        "import-moses",
        f"ini={write(tmp_path / 'moses.ini', *features, '[weight]', *weights)}",
        f"out={tmp_path / 'back'}",
    )
    search = {"max_inversion": 0, "beam": 200, "options": 1000}
    ours, back = (
        System.load(each, search=search).nbest(lines_of(toy / "test.xx")[:20], 1)
        for each in (system_copy, tmp_path / "back")
    )
    assert [each[0].score for each in back] == pytest.approx([each[0].score for each in ours], abs=1e-3)
    assert [each[0].links for each in back] == [each[0].links for each in ours]


@pytest.mark.parametrize(
    ("language_model", "sentences", "agreeing"), [("lm.arpa.gz", 500, 495), ("lm.klm", 10, 9)]
)
@pytest.mark.slow
def test_monotone_decoding_reaches_moses_totals(data, tmp_path, lmsmt, language_model, sentences, agreeing):
    folder = data / "moses-jaen"
    settings = (
        (folder / "monotone.ini")
        .read_text()
        .replace("lm.arpa.gz", language_model)
        .replace("path=", f"path={folder}/")
    )
    lmsmt("import-moses", f"ini={write(tmp_path / 'moses.ini', settings)}", f"out={tmp_path / 'out'}")
    found = System.load(tmp_path / "out", search={"beam": 300}).nbest(
        read_lines(data / "enja50k" / "test.ja")[:sentences], 1
    )
    same = 0
    for (ours,), entry in zip(found, read_lines(folder / "monotone.test.nbest"), strict=False):
        _, _, features, total, _ = entry.split("|||")
        same += ours.score == pytest.approx(float(total), abs=0.01) and all(
            ours.features[name] == pytest.approx(values, abs=0.01)
            for name, values in parse_features(features).items()
        )
    assert same >= agreeing


@pytest.mark.slow
def test_an_ordinary_model_gives_moses_totals_and_values(data, tmp_path, lmsmt):
    folder, size, best = data / "moses-jaen", 60, {}
    assert "approximated" not in lmsmt("import-moses", f"ini={folder / 'moses.ini'}", f"out={tmp_path}").out
    for entry in read_lines(folder / "test.100best.gz"):
        best.setdefault(entry.split(" ")[0], entry.split("|||"))
    wide = {"beam": 40, "stack": {"candidates": 10_000}}
    found = System.load(tmp_path, search=wide).nbest(read_lines(data / "enja50k/test.ja")[:size], 1)
    reached = same = 0
    for (ours,), (_, words, features, total) in zip(found, best.values(), strict=False):
        reached += ours.score > float(total) - 0.01
        if ours.words == tuple(words.split()) and ours.score == pytest.approx(float(total), abs=2e-4):
            same += 1
            assert all(
                ours.features[name] == pytest.approx(each, abs=0.01)
                for name, each in parse_features(features).items()
            )
    assert reached >= 0.95 * size and same > size / 2


@pytest.fixture
def imported(model, tmp_path, lmsmt):
    """Import the small model with another table and other lines of the ini file."""

    def run(table, changes):
        write(tmp_path / "model" / "table", *table)
        ini = INI.replace("num-features=5", "num-features=1").replace("0.2 0.2 0.2 0.2 -0.1", "1")
        for old, new in changes.items():
            ini = ini.replace(old, new)
        said = lmsmt("import-moses", f"ini={write(model, ini)}", f"out={tmp_path / 'out'}").out
        return System.load(tmp_path / "out"), said

    return run


def test_sparse_scores_are_carried_over_and_lost_settings_are_named(imported, tmp_path):
    table = ["heim ||| a ||| 0.9 ||| 0-0", "heim ||| b ||| 0.1 ||| 0-0 ||| ||| legal 2"]
    write(tmp_path / "more", "TM_legal 1.5", "Other_x 1")
    system, said = imported(table, {"# A comment": "[weight-file]\nmore\n[drop-unknown]\n1\n[novel]\n3"})
    ((first, second),) = system.nbest(["heim"], 2)
    assert first.words == ("b",) and first.score - second.score == pytest.approx(3 - math.log(9), abs=1e-4)
    for lost in ("[drop-unknown]", "[novel]", "Weights Other_x"):
        assert f"{lost}: NOT carried over" in said


def test_an_escaped_word_is_found_however_it_is_typed(imported):
    system, _ = imported(["x &#124; &apos;s ||| y &#124; &quot; ||| 1 ||| 0-0 1-1 2-2"], {})
    assert system.translate(["x &#124; &apos;s", "x | 's"]) == ["y &#124; &quot;"] * 2


def test_a_reordering_table_scores_both_sides_of_each_jump(imported, tmp_path, refused):
    lines = [
        "a ||| A ||| 0.1 0.2 0.7 0.3 0.3 0.4",
        "b ||| B ||| 0.5 0.1 0.4 0.1 0.6 0.3",
        "z ||| A ||| 1 1 1 1 1 1",
    ]
    write(tmp_path / "turns", *lines)
    changes = {
        "path=absent": "type=wbe-msd-bidirectional-fe-allff path=turns",
        "LM= 0.5": "LM= 0\nReordering= 1 1 1 1 1 1",
    }
    system, said = imported(["a ||| A ||| 1 ||| 0-0", "b ||| B ||| 1 ||| 0-0"], changes)
    found = {each.words: each.features for each in system.nbest(["a b"], 2)[0]}
    assert "Reordering: carried over" in said and found["B", "A"]["Distortion0"] == [-3]
    assert list(map(math.exp, found["A", "B"]["Reordering"])) == pytest.approx([0.1 * 0.5, 1, 1, 0.3, 1, 1])
    assert list(map(math.exp, found["B", "A"]["Reordering"])) == pytest.approx([1, 0.2, 0.4, 1, 0.6, 1])
    write(tmp_path / "turns", lines[0], "b ||| B ||| 0.5 0.5")
    message = refused("import-moses", f"ini={tmp_path / 'moses.ini'}", f"out={tmp_path / 'bad'}")
    assert "turns, line 2: there are 2 scores" in message


def test_the_language_model_may_count_its_unknown_words(imported):
    changes = {"order=3": "order=3 oov-feature=1", "LM= 0.5": "LM= 0.5 -1"}
    system, _ = imported(["das ||| the odd ||| 1 ||| 0-0"], changes)
    assert system.nbest(["das neu"], 1)[0][0].features["LM"][1] == 2


def test_the_exported_ini_gives_the_scores_of_the_system(tmp_path, lmsmt):
    write(tmp_path / "train.xx", "a [1] b", "b | a", "a b")
    write(tmp_path / "train.en", "A [1] B", "B | A", "A B")
    data = f"data.train={tmp_path / 'train'}", "data.source=xx", "data.target=en", "data.tokenizer=none"
    lmsmt("run", "recipe=flat", "features.flat=null", "search.max_inversion=0", f"out={tmp_path}/own", *data)
    lmsmt("export-moses", f"system={tmp_path}/own", f"out={tmp_path}/moses")
    table = "\n".join(read_lines(tmp_path / "moses" / "phrase-table.gz"))
    assert "&#91;1&#93;" in table and "[1]" not in table
    lmsmt("import-moses", f"ini={tmp_path}/moses/moses.ini", f"out={tmp_path}/back")
    own, back = (System.load(tmp_path / name).nbest(["b [1] | a z"], 1)[0][0] for name in ("own", "back"))
    assert back.score == pytest.approx(own.score, abs=1e-3) and len(back.words) == len(own.words) == 5
