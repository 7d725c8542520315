"""Words with factors."""

import random

import pytest

from lmsmt import System, read_parses
from lmsmt.corpus.factors import FACTORS, Analysis, fuse, select_factors, split_bars, surfaces
from tests.helpers import AWKWARD, lines_of, write

pytestmark = pytest.mark.slow

BRIEF = ["tuning.rounds=1", "tuning.nbest=5", "tuner=expected_bleu", "threads=1", "search.beam=5"]
# Only its tag tells the verb `bank` from the noun.
PAIRS = [
    ("they|they|PRP bank|bank|VB", "sie|sie|PPER sparen|sparen|VV"),
    ("they|they|PRP bank|bank|NN", "sie|sie|PPER Ufer|Ufer|NN"),
    ("bank|bank|NN", "Ufer|Ufer|NN"),
    ("bank|bank|VB", "sparen|sparen|VV"),
    ("bank|bank|NN", "Ufer|Ufer|NN"),
    ("they|they|PRP", "sie|sie|PPER"),
    ("go|go|VB", "gehen|gehen|VV"),
    ("walks|walk|VB", "läuft|laufen|VV"),
]


def test_stripping_restores_the_text_and_any_line_is_split_or_left():
    draw = random.Random(0)
    for _ in range(300):
        words = draw.choices([*AWKWARD, "go", "⟪number⟫", ".", "a|b", "猫"], k=5)
        names = ["surface", *draw.sample(FACTORS[1:], draw.randint(0, 3))]
        assert (
            surfaces(fuse(word, Analysis(*draw.choices(["x", "", "|"], k=3)), names) for word in words)
            == words
        )
        line = " ".join("".join(draw.choices("ab|", k=draw.randint(1, 6))) for _ in range(3))
        if split := split_bars(line):
            rebuilt = (
                "|".join([word, *each]).rstrip("|")
                for word, each in zip(split[0].split(), split[1], strict=True)
            )
            assert list(rebuilt) == [token.rstrip("|") for token in line.split()]
    assert select_factors(fuse("went", Analysis("go", "VBD"), FACTORS), ["lemma"]) == "go"


@pytest.mark.parametrize("tokenizer", ["none", "reversible"])
def test_a_constant_factor_changes_no_output(lmsmt, tmp_path, toy, tokenizer):
    common = ["data=toy", "data.every=8", f"data.tokenizer={tokenizer}", "recipe=flat", *BRIEF]
    common.append("device=cpu")  # A GPU takes sums in any order, and so breaks ties differently.
    factors = [f"data.{side}_factors=[surface,position]" for side in ("source", "target")]
    lines, found = [*lines_of(toy / "test.xx")[:20], "li zorblat go un cat 12 ."], []
    for name, options in (("plain", []), ("factored", factors)):
        lmsmt("run", *common, *options, f"out={tmp_path / name}")
        lists = System.load(tmp_path / name, device="cpu").nbest(lines, 4)
        found.append(
            [
                (each.words, pytest.approx(each.score, abs=1e-4), each.links, each.tree)
                for own in lists
                for each in own
            ]
        )
    assert found[0] == [(words, score.expected, *rest) for words, score, *rest in found[1]]


@pytest.fixture
def data(tmp_path):
    for side, language in enumerate(("en", "de")):
        write(tmp_path / f"train.{language}", *(pair[side] for pair in PAIRS * 3))
    text = [f"data.{split}={tmp_path / 'train'}" for split in ("train", "dev")]
    return [
        *text,
        "data.source=en",
        "data.target=de",
        "data.tokenizer=none",
        f"out={tmp_path / 'out'}",
        "recipe=flat",
        *BRIEF,
    ]


def test_factors_choose_the_sense_and_unknown_forms_back_off(lmsmt, data, tmp_path):
    options = [
        "data.source_factors=[surface,tag]",
        "data.target_factors=[surface,lemma,tag]",
        "data.back_off=true",
    ]
    lmsmt(
        "run",
        *data,
        *options,
        "features.tags={type: lm, factors: [tag]}",
        "aligner.factors=[lemma]",
        "aligner.stem=0",
    )
    assert lines_of(tmp_path / "out/dev.out")[:2] == ["sie sparen", "sie Ufer"]
    system = System.load(tmp_path / "out")
    assert sorted(system.decoder.features["tags"].model.vocabulary.words[3:]) == ["NN", "PPER", "VV"]
    lines = ["bank|bank|VB", "bank", "bank|bank|JJ", "went|go|VB", "walking", "Zoe|Zoe|NNP"]
    assert system.translate(lines) == ["sparen", "Ufer", "Ufer", "gehen", "läuft", "Zoe"]
    rows = "1\tbank\tbank\tVERB\tVB\t_\t0\troot\t_\t_", "", "1\twent\tgo\tVERB\tVB\t_\t0\troot\t_\t_"
    assert system.translate(["bank", "went"], parses=read_parses(write(tmp_path / "parses", *rows))) == [
        "sparen",
        "gehen",
    ]
    assert system.force(["bank|bank|VB"], ["sparen"])[0].words == ("sparen",)


def test_tags_come_from_parses_or_are_refused(lmsmt, refused, data, tmp_path):
    lmsmt(
        "run",
        "data=toy",
        "data.every=20",
        "data.source_factors=[surface,tag]",
        "recipe=flat",
        f"out={tmp_path / 'toy'}",
        *BRIEF,
    )
    assert {
        select_factors(word, ["tag"])
        for word in System.load(tmp_path / "toy").decoder.vocabularies.source.words
    } > {"NN", "VBZ"}
    assert "The target has no tags" in refused(
        "run", "data=toy", "data.target_factors=[surface,tag]", f"out={tmp_path / 'toy'}"
    )
    assert "must include surface" in refused("run", *data, "data.target_factors=[lemma]")
    write(tmp_path / "train.en", "they", *lines_of(tmp_path / "train.en")[1:])
    assert "line 1 has none" in refused("run", *data, "data.source_factors=[surface,tag]")
