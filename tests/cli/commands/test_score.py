"""A model without a system: measured on other text, its examples written out, and added to n-best lists."""

import csv
import math

import pytest

from lmsmt import Model, command
from lmsmt.rescoring.reading import read_entries
from tests.helpers import lines_of, write

TINY = "{hidden:32,training:{epochs:3,batch_size:32,learning_rate:0.02}}"


@pytest.fixture(scope="module")
def models(toy, tmp_path_factory):
    folder = tmp_path_factory.mktemp("models")
    text = f"data.train={toy}/train", "data.source=xx", "data.target=en", f"cache={folder}/cache", "threads=1"
    for name, settings in (("recurrent_lm", TINY), ("recurrent_tuples", TINY), ("boundary_words", "{}")):
        command(
            "train",
            f"feature={name}",
            f"features.{name}={settings}",
            f"out={folder}/{name}",
            *text,
            "data.tokenizer=none",
        )
    return folder


def scored(model, source, target, *options):
    return command("score", f"trained={model}", f"source={source}", f"target={target}", "threads=1", *options)


def table(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_perplexity_is_that_of_the_written_values_and_tells_text_from_noise(models, toy, tmp_path):
    model, source, lines = models / "recurrent_lm", toy / "test.xx", lines_of(toy / "test.en")
    found = scored(model, source, toy / "test.en", f"output={tmp_path}/values")
    values = list(map(float, lines_of(tmp_path / "values")))
    expected = Model.load(model, device="cpu")(lines_of(source), lines)
    assert values == pytest.approx([value for (value,) in expected], rel=1e-4)
    events = sum(len(line.split()) + 1 for line in lines)
    assert found["perplexity"] == pytest.approx(math.exp(-sum(values) / events), rel=0.02)
    noise = write(tmp_path / "noise", *(" ".join(sorted(line.split())) for line in lines))
    assert scored(model, source, noise)["perplexity"] > 2 * found["perplexity"]


def test_examples_are_written_in_words_with_their_lines(models, tmp_path):
    source, target = write(tmp_path / "xx", "", "puso maki"), write(tmp_path / "en", "a", "helps cat")
    links = write(tmp_path / "links", "", "0-1 1-0")
    options = f"alignment={links}", f"examples_output={tmp_path}/examples.csv", f"output={tmp_path}/values"
    found = scored(models / "boundary_words", source, target, *options)
    (row,) = table(tmp_path / "examples.csv")
    assert (row["line"], row["inverted"]) == ("2", "1")
    assert (row["left.source_first"], row["left.target_last"]) == ("puso", "cat")
    assert (row["right.source_last"], row["right.target_first"]) == ("maki", "helps")
    assert float(row["loss"]) == pytest.approx(found["loss"], abs=1e-3)
    assert found["pairs"] == found["examples"] == 1 and lines_of(tmp_path / "values")[0] == ""
    scored(models / "recurrent_tuples", source, target, *options)
    assert table(tmp_path / "examples.csv")[0]["tuples"] == "maki/helps | puso/cat"


def test_a_counted_feature_of_a_system_has_values_and_no_examples(toy_system, toy, refused, tmp_path):
    files = toy / "test.xx", toy / "test.en"
    found = scored(toy_system, *files, "feature=lm")
    assert found["values"][0] < 0 and "loss" not in found
    call = "score", f"trained={toy_system}", f"source={files[0]}", f"target={files[1]}"
    assert "Drop examples_output" in refused(*call, "feature=lm", f"examples_output={tmp_path}/a.csv")
    assert "Name one of" in refused(*call)


@pytest.mark.parametrize("name", ["recurrent_lm", "recurrent_tuples"])
def test_a_model_reranks_lists_without_a_system(name, models, toy, lmsmt, tmp_path):
    sources, right = lines_of(toy / "test.xx")[:30], lines_of(toy / "test.en")[:30]
    entries = [each for line in right for each in (" ".join(line.split()[::-1]), line)]
    files = f"nbest_input={write(tmp_path / 'list', *entries)}", f"source={write(tmp_path / 'xx', *sources)}"
    options = "rescore", *files, f"models.own={models / name}", f"nbest_output={tmp_path}/ranked"
    dev = *(f"dev.{each}" for each in files), f"dev.reference={write(tmp_path / 'en', *right)}"
    assert lmsmt(*options, *dev).out.splitlines() == right
    first = read_entries(tmp_path / "ranked", None)[0].translation
    (expected,) = Model.load(models / name, device="cpu")(sources[:1], right[:1])
    assert first.features["own"] == pytest.approx(expected, rel=0.02, abs=0.02)


def test_rescore_refuses_a_model_that_it_cannot_use(models, refused, tmp_path):
    options = "rescore", f"nbest_input={write(tmp_path / 'list', '0 ||| a cat ||| lm= -1 ||| -1')}"
    assert "phrase pairs or merges" in refused(*options, f"models.own={models}/boundary_words")
    assert "Give source=" in refused(*options, f"models.own={models}/recurrent_tuples")
    assert "Rename models.lm" in refused(*options, f"models.lm={models}/recurrent_lm")
