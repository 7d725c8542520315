"""`lmsmt rescore`, the lists that it reads, and a system's own second pass."""

import gzip
import json
import random
import re

import numpy as np
import pytest

from lmsmt import LmsmtError, System, Translation
from lmsmt.cli.main import main
from lmsmt.metrics.bleu import Bleu, References, sentence_bleu
from lmsmt.metrics.utility import Utility
from lmsmt.rescoring.reading import read_entries
from lmsmt.rescoring.risk import Risk
from lmsmt.search.forest.nbest_file import nbest_lines
from tests.helpers import QUICK, lines_of, weighted_total, write

SMALL = "{hidden: 32, layers: 1, training: {epochs: 2, learning_rate: 0.01, mixed_precision: false}}"


@pytest.fixture(scope="module")
def system(toy_system, tmp_path_factory):
    """The toy system with a second pass."""
    out = tmp_path_factory.mktemp("rescoring")
    features = f"features.recurrent_lm={SMALL}", "features.ngram_tuples={}", "search.rescore=20"
    assert main(["run", "data=toy", f"out={out}", f"cache={toy_system / 'stages'}", *features, *QUICK]) == 0
    return out


def foreign_list(path, references):
    """Another decoder's lists, without links. It prefers the reference's words in a wrong order."""
    lines = []
    for number, line in enumerate(references):
        words = line.split()
        for total, each in enumerate([words[1:] + words[:1], words, words[::-1]]):
            lines.append(f"{number} ||| {' '.join(each)}  ||| Rank0= {total} 7 ||| {-5 * total}")
    return write(path, *lines)


def report(printed, name="source"):
    return list(
        map(float, re.search(rf"{name} +BLEU before (\S+)  after (\S+)  oracle (\S+)", printed.err).groups())
    )


@pytest.mark.parametrize(
    ("line", "words", "features", "total", "links"),
    [
        ("3 ||| a b  ||| LM0= -1 TM0= 1 2e-1 ||| -4.5", "a b", {"LM0": [-1], "TM0": [1, 0.2]}, -4.5, []),
        ("3 ||| a ||| d: 0 lm: -1 lm: -2 ||| 1", "a", {"d": [0], "lm": [-1, -2]}, 1, []),
        ("3 ||| a ||| F=1 pair_=~x=-2 wt_=~== 3", "a", {"F": [1], "pair_=~x": [-2], "wt_=~=": [3]}, 0, []),
        ("3 |||  ||| 1 2 ||| 0 ||| ", "", {"scores": [1, 2]}, 0, []),
        (
            "3 ||| a |0-1| b |2-2| ||| f= 1 ||| 0 ||| 0-1=0 2=1 ||| 2-1 0-0",
            "a b",
            {"f": [1]},
            0,
            [(0, 0), (2, 1)],
        ),
        ("3 ||| &#124;&#124;&#124; &lt;s&gt; ||| ||| 2", "||| <s>", {}, 2, []),
    ],
)
def test_the_dialects_of_the_format(tmp_path, line, words, features, total, links):
    (entry,) = read_entries(write(tmp_path / "list", "", line))
    assert (entry.sentence, entry.translation) == (
        3,
        Translation(tuple(words.split()), total, features, links),
    )


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("a b c", "no n-best entry"),
        ("-1 ||| a ||| f= 1 ||| 0", "no n-best entry"),
        ("0 ||| a ||| f= nan ||| 0", "f has the value 'nan'"),
        ("0 ||| a ||| f= -inf ||| 0", "f has the value '-inf'"),
        ("0 ||| a ||| f= 1,5 ||| 0", "point for decimals"),
        ("0 ||| a ||| f= 1 ||| x", "the total has the value 'x'"),
        ("0 ||| a ||| f= 1 2 ||| 0", "f has 2 values here and 1 above"),
    ],
)
def test_a_bad_entry_is_refused_with_its_line(tmp_path, line, complaint):
    with pytest.raises(LmsmtError, match=f"line 2: .*{complaint}"):
        read_entries(write(tmp_path / "list", "0 ||| a ||| f= 1 ||| 0", line))


def test_what_is_written_is_read_back(tmp_path):
    draw = random.Random(0)
    tokens = ["|||", "|", "|0-1|", "<s>", "&amp;", "&#124;", "a=", "0-0", "a\u00a0b"]
    written = [
        Translation(tuple(draw.choices(tokens, k=size)), -size, {"f": [0.5, size]}, [(1, 0)][:size])
        for size in [0, 1, 2, 5] * 10
    ]
    assert [
        each.translation for each in read_entries(write(tmp_path / "list", *nbest_lines(0, written)))
    ] == written


def test_risk_follows_its_definition():
    draw = random.Random(0)
    entries = [
        Translation(tuple(draw.choices("abc", k=draw.randint(0, 9))), -row / 90, {}, []) for row in range(14)
    ]
    gains = np.array(
        [
            [sentence_bleu(np.array(References([b.words]).statistics(a.words))) for b in entries]
            for a in entries
        ]
    )
    expected = entries[(gains[:10, :10] @ np.exp([2 * each.score for each in entries[:10]])).argmax()]
    chosen = Risk(Utility(Bleu, "none"), lambda each: " ".join(each.words)).ordered(0, entries, 2.0, 10)
    assert chosen[0] == expected != entries[0] and chosen[10:] == entries[10:]


def test_the_second_pass_has_weights_of_its_own_and_leaves_the_search_alone(system, toy_system, toy):
    first, second = (json.loads((each / "results.json").read_text()) for each in (toy_system, system))
    assert first["weights"].items() < second["weights"].items()
    assert second["rescoring_weights"]["lm"] != second["weights"]["lm"]
    loaded, sentence = System.load(system), lines_of(toy / "test.xx")[:1]
    assert loaded.translate(lines_of(toy / "dev.xx")) == lines_of(system / "dev.out")
    (found,) = loaded.nbest(sentence, 5)
    assert [each.score for each in found] == sorted((each.score for each in found), reverse=True)
    for each in [*found, *loaded.force(sentence, [loaded.text(found[0])])]:
        assert each.score == pytest.approx(weighted_total(second["rescoring_weights"], each.features))


def test_rescoring_our_own_list_gives_what_translate_gives(system, toy_system, toy, tmp_path, lmsmt):
    source, nbest = toy / "test.xx", tmp_path / "list.gz"
    lmsmt("translate", f"system={toy_system}", f"input={source}", "nbest=20", f"nbest_output={nbest}")
    outputs = tmp_path / "rescored", tmp_path / "direct"
    options = f"system={system}", f"source={source}"
    printed = lmsmt("rescore", *options, f"nbest_input={nbest}", f"nbest_output={outputs[0]}")
    assert printed.out.splitlines() == lines_of(system / "test.out") and "guesses" not in printed.err
    lmsmt("rescore", *options, f"nbest_output={outputs[1]}")
    rescored, direct = ([each.translation.score for each in read_entries(path)] for path in outputs)
    assert rescored == pytest.approx(direct, abs=1e-3)


def test_a_foreign_list_is_aligned_scored_and_tuned(system, toy, tmp_path, lmsmt):
    dev, test = (foreign_list(tmp_path / each, lines_of(toy / f"{each}.en")) for each in ("dev", "test"))
    options = (
        f"system={system}",
        f"source={toy / 'test.xx'}",
        f"nbest_input={test}",
        f"reference={toy / 'test.en'}",
    )
    tuning = f"dev.source={toy / 'dev.xx'}", f"dev.nbest_input={dev}", f"dev.reference={toy / 'dev.en'}"
    files = f"nbest_output={tmp_path / 'out'}", f"weights_output={tmp_path / 'weights'}"
    printed = lmsmt("rescore", *options, *tuning, *files, "features=[ngram_tuples]")
    before, after, oracle = report(printed)
    assert before < 90 < 97 < after <= oracle == 100

    best = [each.translation for each in read_entries(tmp_path / "out")[::3]]
    assert list(best[0].features) == ["Rank0", "ngram_tuples", "list_total"]
    forced = System.load(system).force(lines_of(toy / "test.xx"), [" ".join(each.words) for each in best])
    shared = [
        link in ours.links for ours, each in zip(best, forced, strict=True) if each for link in each.links
    ]
    assert np.mean(shared) > 0.9
    again = lmsmt("rescore", *options, f"weights={tmp_path / 'weights'}", "features=[ngram_tuples]")
    assert again.out == printed.out
    assert report(lmsmt("rescore", *options, *tuning, "mbr=3"))[1] > 97
    assert "guesses" in lmsmt("rescore", *options).err


def test_gaps_empty_entries_sparse_features_and_a_column_of_scores(system, tmp_path, lmsmt):
    source = write(tmp_path / "source", "li pono", "un puso", "", "li", "go")
    entries = [
        "3 ||| b ||| f= 1 ||| 0",
        "0 ||| ||| f= 1 rare= 1 ||| 0",
        "2 ||| x ||| ||| 0",
        "0 ||| a ||| f= 2 ||| 0",
    ]
    nbest, scores = write(tmp_path / "list", *entries), write(tmp_path / "scores", 0, 0, 0, 1e4)
    options = (
        f"system={system}",
        f"source={source}",
        f"nbest_input={nbest}",
        f"nbest_output={tmp_path / 'out'}",
    )
    printed = lmsmt("rescore", *options, f"scores.mine={scores}", "mbr=5")
    assert printed.out.split("\n") == ["a", "", "x", "b", "", ""] and "2 of 5 sentences" in printed.err
    written = read_entries(tmp_path / "out")
    assert [each.sentence for each in written] == [0, 0, 2, 3] and written[1].translation.features[
        "rare"
    ] == [1]


def test_alternative_inputs_compete_with_their_own_scores(system, toy, tmp_path, lmsmt):
    """The recogniser's first guess is a shorter sentence, and only its second score tells the right one."""

    def heard(split):
        lines = lines_of(toy / f"{split}.xx")[:30]
        guesses = [
            f"{number} ||| {text} ||| acoustic= {-right} other= {right}"
            for number, line in enumerate(lines)
            for right, text in enumerate([" ".join(line.split()[2:]), line])
        ]
        references = write(tmp_path / f"{split}.en", *lines_of(toy / f"{split}.en")[:30])
        return write(tmp_path / split, *guesses), references

    (dev, dev_reference), (test, reference) = heard("dev"), heard("test")
    options = (
        f"source={test}",
        f"reference={reference}",
        f"dev.source={dev}",
        f"dev.reference={dev_reference}",
    )
    printed = lmsmt("rescore", f"system={system}", "alternatives=true", *options)
    assert report(printed)[0] < 80 and printed.out.count("\n") == 30 and report(printed)[1] > 90


@pytest.mark.parametrize(
    ("entry", "option", "complaint"),
    [
        ("2 ||| a ||| f= 1 ||| 0", "quiet=true", "line 1: the id is 2, but the source has 2 lines"),
        ("0 ||| a ||| f= 1 ||| 0 ||| 0-1", "quiet=true", "realign=true"),
        pytest.param(f"0 ||| {'a ' * 1001}||| f= 1", "quiet=true", "the limit is 1000", id="long"),
        ("0 ||| a ||| f= 1 ||| 0", "features=[phrase_scores]", "does not hold"),
        ("0 ||| a ||| f= 1 ||| 0", "features=[recurent_lm]", "Did you mean recurrent_lm"),
        ("0 ||| a ||| f= 1 ||| 0", "scores.mine=two", "2 lines of scores but its list has 1 entries"),
        ("0 ||| a ||| f= 1 ||| 0", "reference=list", "2 sentences but list has 1 lines"),
        ("0 ||| a ||| f= 1 ||| 0", "dev.source=two", "dev.reference="),
        ("0 ||| a ||| f= 1 ||| 0", "weights=list", "list, line 1"),
        ("0 ||| a ||| f= 1 ||| 0", "nbest_output=kept", "same file"),
    ],
)
def test_a_refusal_leaves_the_output_as_it_was(
    system, tmp_path, monkeypatch, refused, entry, option, complaint
):
    monkeypatch.chdir(tmp_path)
    kept, _, _ = (
        write(tmp_path / "kept", "old"),
        write(tmp_path / "two", 1, 2),
        write(tmp_path / "list", entry),
    )
    assert complaint in refused(
        "rescore", f"system={system}", "source=two", "nbest_input=list", "output=kept", option
    )
    assert lines_of(kept) == ["old"]


def test_moses_totals_follow_from_its_weights_and_our_reading(data):
    folder = data / "moses-jaen"
    weights = {
        name: list(map(float, values.split()))
        for name, values in re.findall(r"^(\w+)= (.*)", (folder / "moses.ini").read_text(), re.MULTILINE)
        if "Unknown" not in name
    }
    entries = read_entries(folder / "test.100best.gz")
    assert len(entries) == gzip.decompress((folder / "test.100best.gz").read_bytes()).count(b"\n")
    for entry in entries[::37]:
        unknown_words = (weighted_total(weights, entry.translation.features) - entry.translation.score) / 100
        assert unknown_words == pytest.approx(round(unknown_words), abs=1e-4)
