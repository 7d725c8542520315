"""Which text a run reads: prefixes and single files, references, held-out splits and thinning."""

import json
import random

import pytest

from lmsmt import LmsmtError
from lmsmt.base.settings import build
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.splits import hold_out
from lmsmt.experiment.data import DataConfig
from tests.helpers import QUICK, lines_of, write


def splits(train, **options):
    return build(DataConfig, {"train": train, "source": "de", "target": "en", **options}).read(None)


@pytest.fixture
def corpus(tmp_path):
    """200 pairs, of which many share their source. The target and the annotations tell the line."""
    draw = random.Random(0)
    sources = [f"wort{draw.randrange(150)}" for _ in range(200)]
    write(tmp_path / "c.docid", *range(200))
    write(tmp_path / "c.de.ptb", *(f"(N{line} {source})" for line, source in enumerate(sources)))
    return write(tmp_path / "c.tsv", *(f"{source}\tline {line}" for line, source in enumerate(sources)))


@pytest.mark.parametrize("seed", range(5))
def test_held_out_pairs_share_no_source_and_keep_their_annotations(corpus, seed, caplog):
    texts = splits(
        corpus, hold_out={"dev": 25, "test": 31, "seed": seed}, annotations=["parses", "documents"]
    )
    assert [len(text.source) for text in texts.values()] == [144, 25, 31] and not caplog.text
    assert sum(len(set(text.source)) for text in texts.values()) == len(
        {*splits(corpus, hold_out={"dev": 0})["train"].source}
    )
    assert sorted(line for text in texts.values() for line in text.origin.lines) == list(range(200))
    for text in texts.values():
        lines = sorted(text.origin.lines)
        assert text.target == [f"line {line}" for line in lines] and text.origin.count == 200
        assert text.annotations.documents == list(map(str, lines))
        assert [parse.words[0] for parse in text.annotations.parses] == text.source


def test_the_test_set_depends_on_the_seed_alone(corpus):
    def held_out(every=1, **options):
        return set(splits(corpus, every=every, hold_out={"test": 20, **options})["test"].target)

    first = held_out()
    write(corpus, *reversed(lines_of(corpus)))
    assert first == held_out() == held_out(dev=30) == held_out(every=3) != held_out(seed=1)


def test_every_nth_pair_remembers_its_line(corpus):
    whole = splits(corpus, hold_out={"dev": 9})["train"]
    thinned = splits(corpus, hold_out={"dev": 9}, every=10)["train"]
    assert thinned.target == whole.target[9::10] == [f"line {line}" for line in thinned.origin.lines]
    for options, complaint in (
        ({"every": 500}, "data.every=500"),
        ({"hold_out": {"dev": 200}}, "leaves none"),
    ):
        with pytest.raises(LmsmtError, match=complaint):
            splits(corpus, **options)


def test_pairs_that_cannot_be_scored_stay_in_training(caplog):
    text = ParallelText(["a", "", "b", "c", "c", "c"], [["", "x", "y", "z", "z", "z"]])
    assert hold_out(text, {"dev": 2}, 0)["dev"].source == ["b"] and "Only 1 pairs" in caplog.text


def test_only_a_single_file_without_splits_gets_them_by_itself(corpus, tmp_path):
    assert [len(text.source) for text in splits(corpus).values()] == [160, 20, 20]
    assert list(splits(corpus, test=corpus)) == ["train", "test"]
    assert list(splits(write(tmp_path / "tiny.tsv", *lines_of(corpus)[:99]))) == ["train"]
    write(tmp_path / "c.tsv.de", *["ja"] * 200), write(tmp_path / "c.tsv.en", *["yes"] * 200)
    assert [text.source for text in splits(corpus).values()] == [["ja"] * 200]


def test_what_is_ignored_or_overlaps_is_named(tmp_path, caplog):
    for name, lines in {"t.de": "abc", "t.en": "xyz", "t.en.1": "uvw", "d.de": "abq", "d.en": "xqq"}.items():
        write(tmp_path / name, *lines)
    splits(tmp_path / "t", dev=tmp_path / "d", columns=[1, 2])
    assert "2 of the 3 source sentences of data.dev" in caplog.text and "1 of them" in caplog.text
    assert "t.en.1" in caplog.text and "data.columns is not used" in caplog.text
    assert len(splits(tmp_path / "t", test="absent", hold_out={"test": 1})["test"].references) == 2
    assert "data.test=absent is not read" in caplog.text
    with pytest.raises(LmsmtError, match="without its language suffix"):
        splits(tmp_path / "t.de")
    with pytest.raises(LmsmtError, match=r"There is .*t\.de:"):
        splits(tmp_path / "t", source="deu")


@pytest.mark.parametrize("suffixes", ["en en.0", "en en.2", "en.0 en.1", "en en.1 en.2.gz en.10", "en.1"])
def test_every_numbered_reference_counts(tmp_path, suffixes, caplog):
    for suffix in ["de", "en.ref2", *suffixes.split()]:
        write(tmp_path / f"test.{suffix}", suffix)
    write(tmp_path / "test.en.2019", "another", "text")
    text = ParallelText.read_prefix(tmp_path / "test", "de", "en", None)
    assert text.references == [[suffix] for suffix in suffixes.split()]
    assert "test.en.2019 is left out" in caplog.text and "test.en.ref2 is not read" in caplog.text


def test_the_benchmarks_have_their_sizes(data):
    short = splits(None, name="enja50k", source="ja", hold_out={"dev": 2000, "test": 3000})
    assert [len(text.source) for text in short.values()] == [45_000, 2000, 3000]


def test_one_pair_in_one_file_trains(tmp_path, lmsmt):
    corpus = write(tmp_path / "c.tsv", "ein Hund\ta dog")
    options = "recipe=flat", "data.source=de", "data.target=en", "data.tokenizer=none", *QUICK
    assert "too small" in lmsmt("run", f"data.train={corpus}", f"out={tmp_path / 'out'}", *options).err
    assert json.loads((tmp_path / "out/results.json").read_text())["corpus"]["pairs"] == 1
    assert (
        "lm=" in lmsmt("tune", f"system={tmp_path / 'out'}", f"dev={corpus}", *QUICK, "tuning.rounds=0").out
    )


def test_one_file_is_aligned_as_two_are(toy, tmp_path, lmsmt, refused):
    sides = [["", *lines_of(toy / f"dev.{code}")[:20]] for code in ("xx", "en")]
    source, target = write(tmp_path / "a", *sides[0]), write(tmp_path / "b", *sides[1])
    expected = lmsmt("align", f"source={source}", f"target={target}").out
    assert lmsmt("align", f"source={write(tmp_path / 'c', *map('{} ||| {}'.format, *sides))}").out == expected
    table = write(tmp_path / "c.csv", "en;xx", *map("{1};{0}".format, *sides))
    assert lmsmt("align", f"input={table}", "languages=[xx,en]").out == expected.removeprefix("\n")
    assert "input=" in refused("align", f"input={table}", f"target={target}")
    assert "name both files" in refused("align", f"source={source}")
