"""`lmsmt train-parser`, and all that uses its result."""

import json
import random
import re
import shutil

import pytest

from lmsmt import System, command
from lmsmt.corpus.syntax.conll import read_treebank
from lmsmt.corpus.syntax.dependencies import ROOT
from lmsmt.models.parsing.cutting import Cutter
from tests.helpers import AWKWARD, QUICK, lines_of, write
from tests.tiny_models import tiny_model
from tests.treebanks import SMALL_PARSER, write_treebank

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(toy, tmp_path_factory):
    """The files train and dev, and a parser."""
    folder = tmp_path_factory.mktemp("parsing")
    for split, size in (("train", 200), ("dev", 30)):
        write_treebank(folder / split, toy / f"{split}.xx.ptb", size)
    command(
        "train-parser",
        f"treebank={folder / 'train'}",
        f"out={folder / 'parser'}",
        *SMALL_PARSER.split(),
        "threads=1",
    )
    return folder


@pytest.mark.parametrize(
    "options",
    [
        "order=2",
        "scores=templates decoder=top_down top_down.beam=4",
        "scores=templates decoder=reranking reranking.trees=3",
        f"scores=pretrained encoder.model={tiny_model('encoder')} encoder.layer=1",
    ],
    ids=lambda options: options[:30],
)
def test_each_kind_of_parser_learns(options, folder, tmp_path, lmsmt):
    files = f"treebank={folder / 'train'}", f"dev={folder / 'dev'}", f"out={tmp_path}"
    printed = lmsmt("train-parser", *files, *SMALL_PARSER.split(), *options.split())
    assert min(map(float, re.findall(r"(?:AS|tags) (\S+)", printed.out))) > 85
    lmsmt(
        "annotate",
        f"parser={tmp_path}",
        f"treebank={folder / 'dev'}",
        "keep_tags=true",
        f"output={tmp_path / 'out'}",
    )
    scores = json.loads(
        lmsmt("evaluate", f"input={tmp_path / 'out'}", f"treebank={folder / 'dev'}", "json=true").out
    )
    assert scores["tags"] == 100 and scores["las"] > 85


def test_attachment_scores_by_hand(tmp_path, lmsmt, refused):
    def tree(name, *words):
        return write(
            tmp_path / name, *(f"{at} {form} _ X X _ {arc} _ _" for at, (form, arc) in enumerate(words, 1))
        )

    gold = tree("gold.conllu", ("a", "2 nsubj:pass"), ("b", "0 root"), ("c", "2 obj"), (".", "2 punct"))
    found = tree("found", ("a", "2 nsubj"), ("b", "0 root"), ("c", "2 obl"), (".", "3 punct"))
    assert lmsmt("evaluate", f"input={found}", f"gold={gold}").out.startswith("UAS 75.00  LAS 50.00")
    assert lmsmt("evaluate", f"input={found}", f"treebank={gold}", "punctuation=false").out.startswith(
        "UAS 100.00  LAS 66.67"
    )
    assert "other words" in refused("evaluate", f"input={tree('other', ('a', '0 root'))}", f"gold={gold}")
    cycle = tree("cycle", ("a", "2 x"), ("b", "1 x"))
    assert "line 1: the heads" in refused("train-parser", f"treebank={cycle}", f"out={tmp_path / 'out'}")


def test_any_line_gets_one_tree(folder, tmp_path, lmsmt):
    lines = ["", "li", " ".join(AWKWARD), "li pono , " * 60, "x " * 1001]
    printed = lmsmt(
        "annotate",
        f"parser={folder / 'parser'}",
        f"input={write(tmp_path / 'in', *lines)}",
        f"output={tmp_path / 'out'}",
    )
    trees = read_treebank(tmp_path / "out")
    assert [" ".join(word.form for word in words) for words in trees] == [*map(str.strip, lines[:4]), ""]
    assert [[word.head for word in words].count(ROOT) for words in trees] == [
        0,
        1,
        1,
        1,
        0,
    ] and "Line 5" in printed.err


def test_raw_text_is_cut_as_the_treebank_is():
    cutter = Cutter(
        dict.fromkeys(
            ["i", "do", "n't", "'s", ",", ".", "-", "the", "rapist", "u.s.", "私", "は", "学生", "です"], 10
        )
    )
    for line, words in (
        ("I don't, Kim's U.S. therapist.", "I do n't , Kim 's U.S. therapist ."),
        ("(3.5 a@b.example)", "( 3.5 a@b.example )"),
        ("私は学生です", "私 は 学生 です"),
    ):
        assert [word for _, word in cutter(line)] == words.split()
    assert cutter.respelt(["i", "don", "'t"]) == ["i", "do", "n't"]
    draw = random.Random(0)
    for _ in range(200):
        line = "".join(
            draw.choices(["do", "n't", " ", "'", "é", "私", "-", "3", "👩‍🔬", "_"], k=draw.randint(0, 40))
        )
        assert all(line.startswith(word, start) for start, word in cutter(line))
        assert "".join(word for _, word in cutter(line)) == line.replace(" ", "")


@pytest.mark.parametrize("induces", [False, True])
def test_a_system_keeps_its_parser(induces, folder, toy, tmp_path, lmsmt):
    parser, out = shutil.copytree(folder / "parser", tmp_path / "parser"), tmp_path / "system"
    for language in ("xx", "en"):
        write(tmp_path / f"train.{language}", *lines_of(toy / f"train.{language}")[:150])
    options = [
        f"data.train={tmp_path / 'train'}",
        "data.source=xx",
        "data.target=en",
        f"data.parser={parser}",
    ]
    if induces:
        options += [
            "data.induced_tags.iterations=5",
            "data.induced_tags.factors=[words,tags]",
            f"data.target_parser={parser}",
        ]
        options += [f"data.induced_tags.parser.{each}" for each in SMALL_PARSER.split()]
    lmsmt("run", "recipe=flat", "features=constituent_matches", f"out={out}", *options, *QUICK)
    shutil.rmtree(parser)
    system, line = System.load(out), lines_of(toy / "test.xx")[0]
    ((best,),) = system.nbest([line], 1)
    assert best.features["constituent_matches"][0] > 0
    assert {"_" in word.tag for word in system.parser.dependencies_of_text([line])[0]} == {induces}
    if induces:
        labels = "phrases.rules.labels={side:source,head_tags:true,combine:false}", "tuning.rounds=0"
        options[3] = f"data.parser={folder / 'parser'}"
        options[6] = f"data.target_parser={folder / 'parser'}"
        lmsmt("run", "recipe=hiero", f"out={out}", *options, *QUICK, *labels)
        assert sum("_" in name for name in System.load(out).decoder.table.labels) > 2
