"""Tuners, aligners and phrase extractors from a user's files."""

import re
import shutil

import pytest
import yaml

from lmsmt.base.provenance.own_code import PACKAGE
from lmsmt.corpus.toy import _Grammar
from lmsmt.tables.align.links import read_links
from lmsmt.tables.phrases.table import PhraseTable
from tests.conftest import REGISTRIES
from tests.helpers import built, lines_of, results, stored_tensors, write

pytestmark = pytest.mark.slow

RIDGE, LINKING = (PACKAGE.parent / "examples" / name for name in ("ridge_tuner.py", "competitive_linking.py"))
FAST = "recipe=flat", "threads=1", "search.beam=3", "tuning.rounds=0"
TUNER = """
from dataclasses import dataclass
from lmsmt.tuning import Tuner, register

@register("mine")
@dataclass(frozen=True)
class Mine(Tuner):
    def optimize(self, pool, weights, random):
        return {}
"""
ALIGNER = """
from dataclasses import dataclass
from lmsmt.tables.align import Aligner, register

@register("mine")
@dataclass(frozen=True)
class Mine(Aligner):
    def align(self, job):
        return {}
"""
EXTRACTOR = """
from itertools import combinations, product
from lmsmt.tables.phrases import Extractor, register

def consistent(source, target, links):
    spans = (combinations(range(len(side) + 1), 2) for side in (source, target))
    for (a, b), (c, d) in product(*spans):
        sides = [(a <= i < b, c <= j < d) for i, j in links]
        if (True, True) in sides and all(one == other for one, other in sides):
            yield a, b, c, d

@register("mine")
class Mine(Extractor):
    def extract(self, source, target, links):
        return {}
"""


@pytest.fixture
def small(toy, tmp_path):
    """The options of a run on a few lines of the toy language."""
    for split, size in (("train", 80), ("dev", 8)):
        for language in ("xx", "en"):
            write(tmp_path / f"{split}.{language}", *lines_of(toy / f"{split}.{language}")[:size])
    text = (
        f"data.train={tmp_path / 'train'}",
        f"data.dev={tmp_path / 'dev'}",
        "data.source=xx",
        "data.target=en",
    )
    return *FAST, *text, f"out={tmp_path / 'out'}"


def test_the_examples_are_short_and_use_kept_names_alone():
    kept = (PACKAGE.parent / "tests/released/interface.txt").read_text()
    for source in (RIDGE.read_text(), LINKING.read_text()):
        imported = ", ".join(re.findall(r"from lmsmt\S* import (.*)", source)).split(", ")
        used = [*imported, *re.findall(r"\b(?:pool|job)\.(\w+)", source)]
        assert source.count("\n") < 45 and all(re.search(rf"(?m)^lmsmt\S*\.{name}$", kept) for name in used)


def test_the_example_tuner_beats_the_untuned_weights(tmp_path, lmsmt):
    out = tmp_path / "out"
    run = "run", "data=toy", *FAST, f"out={out}", "features.lm.order=2", "phrases.max_length=2"
    lmsmt(*run)
    untuned = results(out)["test"]["bleu"]
    printed = lmsmt(
        *run, f"plugins={RIDGE}", "tuner=ridge", "tuner.l2=0.02", "tuning.rounds=3", "tuning.nbest=30"
    )
    assert results(out)["test"]["bleu"] > untuned + 2
    assert "alignment" not in built(printed) and "tuning" in built(printed)
    assert yaml.safe_load((out / "provenance/recipe.yaml").read_text())["tuner"] == {
        "name": "ridge",
        "l2": 0.02,
    }


def test_the_example_aligner_finds_the_toy_lexicon(toy, tmp_path, lmsmt):
    sides = toy / "train.xx", toy / "train.en"
    options = f"source={sides[0]}", f"target={sides[1]}", f"output={tmp_path / 'links'}", f"plugins={LINKING}"
    lexicon = {new: word for word, new in _Grammar(0).lexicon.items()} | {"li": "the", "un": "a", ".": "."}
    lmsmt("align", *options, "aligner=competitive")
    pairs = list(zip(*(map(str.split, lines_of(side)) for side in sides), strict=True))
    linked = zip(pairs, read_links(tmp_path / "links"), strict=True)
    right = [lexicon.get(source[i]) == target[j] for (source, target), links in linked for i, j in links]
    assert sum(right) > 0.95 * len(right) and sum(right) > 0.95 * sum(len(target) for _, target in pairs)
    lmsmt("align", *options, "aligner=competitive", "aligner.threshold=1.1")
    assert not any(read_links(tmp_path / "links"))


def test_an_edit_rebuilds_the_stage_of_that_plugin_and_no_earlier_one(small, tmp_path, lmsmt):
    files = {
        "tuning": shutil.copy(RIDGE, tmp_path / "own_tuner.py"),
        "phrases": write(tmp_path / "own_extractor.py", EXTRACTOR.format("[(0, 1, 0, 1)]")),
        "alignment": shutil.copy(LINKING, tmp_path / "own_aligner.py"),
    }
    chosen = "tuner=ridge", "aligner=competitive", "phrases.extraction=mine"
    run = "run", *small, *chosen, *(f"plugins={path}" for path in files.values())
    assert "corpus" in built(lmsmt(*run)) and built(lmsmt(*run)) == []
    for stage, path in files.items():
        write(path, *lines_of(path), "EDITED = True")
        assert built(lmsmt(*run))[0] == stage


def test_a_system_translates_and_trains_without_the_plugins_that_built_it(small, tmp_path, lmsmt, refused):
    extractor = write(tmp_path / "words.py", EXTRACTOR.format("[(i, i + 1, j, j + 1) for i, j in links]"))
    chosen = "tuner=ridge", "aligner=competitive", "phrases.extraction=mine", "tuning.rounds=1"
    lmsmt("run", *small, *chosen, f"plugins=[{RIDGE},{LINKING},{extractor}]")
    forget_plugins()
    system = f"system={tmp_path / 'out'}"
    translated = lmsmt("translate", system, f"input={tmp_path / 'dev.xx'}").out
    assert translated.splitlines() == lines_of(tmp_path / "out/dev.out")
    lmsmt("train", system, "feature=boundary_words")
    local = "tune", system, "tuner=local", "tuning.rounds=0", "tuner.strength=0.1"
    assert "Unknown extraction 'mine'" in refused(*local)
    assert "precedents" in built(lmsmt(*local, f"plugins={extractor}"))


def forget_plugins():
    for registry in REGISTRIES:
        for name in [name for name, kind in registry.items() if kind.__module__.startswith("_plugin_")]:
            del registry[name]


def test_an_extractor_that_enumerates_consistent_pairs_gives_the_usual_table(
    small, tmp_path, lmsmt, monkeypatch
):
    monkeypatch.setattr("lmsmt.tables.phrases.extract._WORDS_PER_CHUNK", 100)
    monkeypatch.setattr("lmsmt.tables.phrases.Extractor.words_per_shard", 400)
    plugin = write(tmp_path / "slow.py", EXTRACTOR.format("consistent(source, target, links)"))
    lmsmt("run", *small, "phrases.max_length=3")
    own = f"out={tmp_path / 'own'}", f"plugins={plugin}", "phrases.extraction=mine"
    lmsmt("run", *small, "phrases.max_length=3", *own)
    usual, found = (list(stored_tensors(tmp_path / name, "phrases").values()) for name in ("out", "own"))
    assert usual and sorted(found) == sorted(usual)


def test_a_pair_keeps_only_the_links_inside_it(small, tmp_path, lmsmt):
    plugin = write(tmp_path / "loose.py", EXTRACTOR.format("[(0, 2, 1, 2)]"))
    links = write(tmp_path / "links", *["0-0 1-1 1-2"] * 80)
    given = f"data.alignment={links}", "data.tokenizer=none"
    lmsmt("run", *small, *given, f"plugins={plugin}", "phrases.extraction=mine")
    translations = PhraseTable.load(next(tmp_path.glob("out/stages/phrases-*"))).translations
    assert translations.links.tolist() == [[[1, 0]]] * len(translations)
    assert translations.count.sum() == 80


def test_recipes_sweeps_and_variants_choose_a_plugins_class(small, tmp_path, lmsmt, refused):
    def shown(*options):
        return list(yaml.safe_load_all(lmsmt("run", "--cfg", "job", *small[1:], *options).out))

    plugins = f"plugins: [{RIDGE}, {LINKING}]"
    by_group = write(tmp_path / "a.yaml", "defaults: [flat, {override /tuner: ridge}, _self_]", plugins)
    by_name = write(tmp_path / "b.yaml", "defaults: [flat, _self_]", "tuner: {name: ridge}", plugins)
    for recipe in (by_group, by_name):
        forget_plugins()
        assert shown(f"recipe={recipe}")[0]["tuner"] == {"name": "ridge", "l2": 0.01}
    forget_plugins()
    jobs = shown(f"recipe={by_name}", "-m", "aligner=competitive,hmm")
    assert [job["aligner"]["name"] for job in jobs] == ["competitive", "hmm"]
    for wrong in (["-m", "aligner=hmm,competitiv"], ["variants.x.aligner.name=competitiv"]):
        assert "Did you mean competitive?" in refused("run", *small[1:], f"recipe={by_name}", *wrong)
    assert not list(tmp_path.glob("out/**/corpus-*"))


def test_combination_and_rescoring_call_a_plugins_tuner(toy, tmp_path, refused):
    plugin = write(tmp_path / "nan.py", TUNER.format("weights * float('nan')"))
    lines = lines_of(toy / "dev.en")[:10]
    reference = write(tmp_path / "reference", *lines)
    a, b = (write(tmp_path / word, *(each.replace(word, "", 1) for each in lines)) for word in ("a", "the"))
    chosen = f"plugins={plugin}", "tuner=mine"
    texts = f"inputs=[{a},{b}]", f"dev.inputs=[{a},{b}]", f"dev.reference={reference}"
    assert "Mine.optimize returned NaN" in refused("combine", *texts, *chosen)
    entries = [
        f"{at} ||| {each[cut:]} ||| f= {cut} ||| {cut}" for at, each in enumerate(lines) for cut in (4, 0)
    ]
    nbest = write(tmp_path / "nbest", *entries)
    lists = f"nbest_input={nbest}", f"dev.nbest_input={nbest}", f"dev.reference={reference}"
    assert "Mine.optimize returned NaN" in refused("rescore", *lists, *chosen)


def test_help_shows_a_plugins_choices_and_options(lmsmt, refused):
    assert "ridge" not in lmsmt("tune", "--help").out
    assert "|ridge*|" in lmsmt("tune", "--help", f"plugins={RIDGE}", "tuner=ridge").out
    assert (
        "aligner.threshold=0.1\n      The Dice"
        in lmsmt("align", "--help", "competitive", f"plugins={LINKING}").out
    )
    assert "Did you mean ridge?" in refused("tune", "--help", f"plugins={RIDGE}", "tuner=rige")


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        (["tuner=rige"], "Did you mean ridge?"),
        (["aligner=competitive"], "For an aligner of your own, give its file as plugins="),
        (["phrases.extraction=link"], "Did you mean links"),
        (["tuner=ridge", "tuner.l3=1"], "Did you mean tuner.l2?"),
        (["tuner=ridge", "tuner.l2=0"], "In tuner: l2 must be above 0."),
    ],
)
def test_a_wrong_name_or_option_is_refused_before_any_work(small, tmp_path, refused, options, expected):
    assert expected in refused("run", *small, f"plugins={RIDGE}", *options)
    assert expected in refused("run", "--cfg", "job", *small, f"plugins={RIDGE}", *options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("option", "source", "expected"),
    [
        ("tuner", TUNER.format("weights[1:]"), "Mine.optimize returned the shape"),
        ("tuner", TUNER.format("None"), "Mine.optimize returned nothing"),
        ("tuner", TUNER.format("{'lm': 1}"), "Mine.optimize returned no array"),
        ("tuner", TUNER.replace("@dataclass(frozen=True)\n", ""), "The tuner 'mine' is no dataclass"),
        ("tuner", TUNER.replace("Mine(Tuner)", "Mine"), "is no subclass of Tuner"),
        ("tuner", TUNER.replace('"mine"', '"mira"'), "A tuner named 'mira' exists already"),
        ("aligner", ALIGNER.format("[[(0, 0)]]"), "gave links for 1 of 80 sentence pairs"),
        ("aligner", ALIGNER.format("[[(0, len(e))] for _, e in job.sentences()]"), "count from 0"),
        ("aligner", ALIGNER.format("[[(-1, 0)]] * 80"), "the link (-1, 0) for pair 0"),
        ("aligner", ALIGNER.format("[[(0, 0.5)]] * 80"), "as whole numbers"),
        ("aligner", ALIGNER.format("None"), "must return a list of links"),
        ("aligner", ALIGNER.replace("def align", "def link"), "Mine has no method align"),
        (
            "phrases.extraction",
            EXTRACTOR.format("[(0, 0, 0, 1)]"),
            "Mine.extract gave (0, 0, 0, 1) for a pair",
        ),
        ("phrases.extraction", EXTRACTOR.format("links"), "give a list of (source start, source end"),
        ("phrases.extraction", EXTRACTOR.format("[]"), "no phrase pair"),
    ],
    ids=range(15),
)
def test_a_plugins_fault_is_named(small, tmp_path, refused, option, source, expected):
    plugin = write(tmp_path / "faulty.py", source)
    assert expected in refused("run", *small, "tuning.rounds=1", f"plugins={plugin}", f"{option}=mine")
