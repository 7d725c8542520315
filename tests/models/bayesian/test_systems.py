"""Systems of sampled phrases, of characters and of several domains."""

import json
import random
import re

import pytest
import torch

from lmsmt import System
from lmsmt.base.tensors import Ragged
from lmsmt.corpus.raw.scanning import ProtectionConfig
from lmsmt.corpus.tokenizers import new_tokenizer
from lmsmt.tables.phrases.combining import interpolate
from lmsmt.tables.phrases.memory import Memory, average, chain
from tests.helpers import built, lines_of, write

pytestmark = pytest.mark.slow

BRIEF = ["tuning.rounds=0", "threads=1", "search.beam=6", "features.boundary_words.training.epochs=3"]


def memory_of(pairs, customers, tables, discount, strength, base=0.01):
    """`pairs` maps a source and a target word to their customers and tables."""
    fallback, size = (strength + discount * tables) / (customers + strength), len(pairs)
    sides = [Ragged.from_lists([pair[side]] for pair in pairs) for side in (0, 1)]
    counts = torch.tensor(list(pairs.values())).double()
    ones, mass = torch.ones(size).double(), (counts[:, 0] - discount * counts[:, 1]) / (customers + strength)
    links, lexical = Ragged.from_lists([[(0, 0)]] * size, columns=2), ones[:, None].repeat(1, 2)
    return Memory(
        *sides, links, lexical, counts[:, 0].int(), mass, ones * base * fallback, ones, ones * fallback
    )


def scores_of(table):
    return dict(
        zip(table.translations.words.values.tolist(), table.translations.scores.exp().tolist(), strict=True)
    )


def test_chains_means_and_interpolation():
    first = memory_of({(3, 4): (3, 1), (3, 5): (1, 1)}, 10, 4, 0.5, 1)
    second = memory_of({(3, 4): (2, 1), (3, 6): (4, 2)}, 20, 8, 0.5, 2)
    alone, other, chained = (scores_of(each.table()) for each in (first, second, chain([first, second])))
    assert scores_of(chain([first]).table()) == alone
    assert chained[4][4] == pytest.approx(0.24661, abs=1e-5)
    assert chained[6][4] == pytest.approx(3 / 11 * (3 / 22 + 6 / 22 * 0.01))
    assert sum(each[2] for each in chained.values()) == pytest.approx(1)
    mean, linear = (
        scores_of(average([first, second]).table()),
        scores_of(interpolate([first.table(), second.table()])),
    )
    assert mean[4][4] == pytest.approx((alone[4][4] + other[4][4]) / 2) == linear[4][4]
    assert linear[5][2] == pytest.approx(alone[5][2] / 2) and linear[5][1] == pytest.approx(1)


def test_characters_give_every_line_back_and_are_scored_as_words():
    tokenizer, draw = new_tokenizer("characters", "en", ProtectionConfig()), random.Random(0)
    tokenizer.train(["A line.", "猫がいる。"], 10)
    parts = ["Tom's", " ", " ", "%s", "<b>", "</b>", "é", "猫", "␣", "▁", "\u00a0", "3.5", ".", "👍🏽", "⟪x⟫"]
    for line in ("".join(draw.choices(parts, k=draw.randint(1, 9))).strip() for _ in range(300)):
        assert tokenizer.detokenize(tokenizer.tokenize(line)) == line
    assert tokenizer.tokenize("Go %s") == ["G", "o", "␣", "%s"]


def test_a_system_of_characters_translates_compounds_that_it_never_saw(lmsmt, tmp_path):
    parts = {"haus": "house", "rot": "red", "tür": "door", "wein": "wine", "glas": "glass", "berg": "hill"}
    pairs = [
        (one + other, f"{parts[one]} {parts[other]}")
        for one in parts
        for other in parts
        if (one, other) != ("rot", "wein")
    ]
    pairs = [(source + end, target + end) for source, target in pairs for end in ("", " %s", "!")]
    data = write(tmp_path / "text.tsv", *map("\t".join, pairs))
    options = (
        f"data.train={data}",
        f"data.dev={data}",
        "data.source=de",
        "data.target=en",
        f"out={tmp_path / 'out'}",
    )
    lmsmt(
        "run",
        "recipe=characters",
        *options,
        *BRIEF,
        "tuning.rounds=1",
        "tuning.nbest=10",
        "search.max_inversion=0",
    )
    assert System.load(tmp_path / "out").translate(["rotwein", "rotwein %d"]) == ["red wine", "red wine %d"]


def test_unknown_names_are_transliterated(lmsmt, tmp_path):
    draw, letters = random.Random(0), dict(zip("каминотул", "kaminotul", strict=True))
    names = list({"".join(draw.choices(list(letters), k=5)): None for _ in range(300)})
    spelt = {name: "".join(map(letters.get, name)) for name in names}
    data = write(
        tmp_path / "text.tsv",
        "ru\ten",
        *(f"это {name} .\tit's {spelt[name]} ." for name in names[10:]),
        "это .\tit's .",
    )
    options = (
        f"data.train={data}",
        "data.source=ru",
        "data.target=en",
        "data.tokenizer=none",
        "aligner.stem=0",
    )
    lmsmt(
        "run",
        "recipe=flat",
        "features=transliteration",
        *options,
        f"out={tmp_path / 'out'}",
        *BRIEF[:3],
        "search.max_inversion=0",
    )
    found = System.load(tmp_path / "out").translate([*(f"это {name} ." for name in names[:10]), "это щи ."])
    assert found == [*(f"it's {spelt[name]} ." for name in names[:10]), "it's щи ."]


@pytest.fixture
def domains(toy, tmp_path):
    """The second has new words for `the` and `sees`, and the third for `a`."""
    source, target = lines_of(toy / "train.xx"), lines_of(toy / "train.en")
    changes = [{}, {"the": "that", "sees": "views"}, {"a": "one"}]
    for number, change in enumerate(changes):
        for name, rows in (
            (f"domain{number}", slice(200 * number, 200 * number + 200)),
            (f"dev{number}", slice(-12, None)),
        ):
            write(tmp_path / f"{name}.xx", *source[rows])
            write(
                tmp_path / f"{name}.en",
                *(" ".join(change.get(word, word) for word in line.split()) for line in target[rows]),
            )

    def options(count, dev):
        listed = ",".join(str(tmp_path / f"domain{number}") for number in range(count))
        return (
            f"data.domains=[{listed}]",
            f"data.dev={tmp_path}/dev{dev}",
            "data.source=xx",
            "data.target=en",
            f"out={tmp_path / 'out'}",
            *BRIEF,
        )

    return options


@pytest.mark.parametrize("recipe", ["baseline", "bayesian"])
def test_adding_a_domain_trains_no_old_one_again(lmsmt, domains, tmp_path, recipe):
    lmsmt("run", f"recipe={recipe}", *domains(2, 1))
    printed = lmsmt("run", f"recipe={recipe}", *domains(3, 1), "tuning.rounds=1")
    stages = built(printed)
    assert [
        stages.count(name) for name in ("feature-lm", "feature-boundary_words", "alignment", "phrases")
    ] == [1, 1, 2, 2]
    results = json.loads((tmp_path / "out/results.json").read_text())
    assert {"lm_1", "lm_3", "boundary_words_2"} < results["weights"].keys() and results["corpus"][
        "pairs"
    ] == 600
    if recipe == "bayesian":
        perplexities = list(map(float, re.search(r"perplexities .*: (.*)", printed.err)[1].split(",")))
        assert min(perplexities) == perplexities[1]
    words = {
        word
        for found in System.load(tmp_path / "out").nbest(lines_of(tmp_path / "dev1.xx"), 50)
        for each in found
        for word in each.words
    }
    assert {"the", "that", "one"} < words and results["dev"]["bleu"] > 40


@pytest.mark.slow
@pytest.mark.parametrize("option", ["tuner=local", "features.additive={nbest:5}"])
def test_held_out_decoding_works_with_domains(lmsmt, refused, domains, tmp_path, option):
    data = [each for each in domains(2, 1) if not each.startswith("tuner")]
    assert (
        "sampled table" in refused("run", "recipe=bayesian", *data, option)
        and not (tmp_path / "out").exists()
    )
    assert "dev  BLEU" in lmsmt("run", "recipe=flat", *data, option).out


def test_concatenation_is_training_on_one_text(lmsmt, refused, domains, tmp_path):
    lmsmt("run", *domains(2, 0), "phrases.combination=concatenation")
    for suffix in ("xx", "en"):
        write(
            tmp_path / f"both.{suffix}",
            *(line for number in (0, 1) for line in lines_of(tmp_path / f"domain{number}.{suffix}")),
        )
    assert built(lmsmt("run", f"data.train={tmp_path / 'both'}", *domains(2, 0)[1:])) == []
    assert "recipe=bayesian" in refused("run", *domains(2, 0), "phrases.combination=hierarchical")
    assert "concatenation" in refused("run", *domains(2, 0), "recipe=hiero")
    assert "aligner=bayesian" in refused("run", *domains(2, 0), "phrases.extraction=model")
