"""Parsing with spaCy, through a small pipeline that is trained on the toy trees."""

import json
import random

import pytest
import spacy

from lmsmt import System, read_parses
from lmsmt.corpus.syntax.dependencies import ROOT, Word, regroup, to_parse
from lmsmt.corpus.syntax.spacy_parser import SpacyParser
from lmsmt.corpus.tokenizers import SubwordTokenizer
from tests.helpers import QUICK, lines_of, write
from tests.spacy_pipeline import heads


def test_tokenised_and_raw_text_give_the_trees_that_the_pipeline_learnt(pipeline, toy, tmp_path, lmsmt):
    lines, output = [*lines_of(toy / "test.xx"), ""], tmp_path / "parses"
    command = "annotate", f"parser={pipeline}", f"output={output}"
    lmsmt(*command, f"input={write(tmp_path / 'tokens', *lines)}")
    *found, empty = read_parses(output, lines=lines)
    expected = read_parses(toy / "test.xx.ptb")
    assert [each.words for each in found] == [each.words for each in expected] and not empty.words
    assert sum(heads(a) == heads(b) for a, b in zip(found, expected, strict=True)) > 0.8 * len(expected)

    raw = write(tmp_path / "raw", *(line.replace(" .", ".") for line in lines))
    lmsmt(*command, f"input={raw}", "raw=true", f"tokens_output={tmp_path / 'cut'}")
    assert lines_of(tmp_path / "cut") == lines and read_parses(output) == [*found, empty]


def test_awkward_tokens_and_lines_survive(pipeline, tmp_path, lmsmt):
    lines = ["# _ a\u00a0b \u3000 1-2", "x " * 1000 + "x", "y"]
    printed = lmsmt("annotate", f"parser={pipeline}", f"input={write(tmp_path / 'text', *lines)}")
    parses = read_parses(write(tmp_path / "parses", printed.out), lines=lines)
    assert [" ".join(each.words) for each in parses] == [lines[0], "", "y"] and "Line 2" in printed.err


def test_subwords_get_the_parse_of_the_text_that_they_spell(pipeline, toy):
    lines, tokenizer = lines_of(toy / "test.xx"), SubwordTokenizer("xx")
    tokenizer.train(lines, 40)
    pieces = list(map(tokenizer.tokenize, [*lines, ""]))
    *found, empty = SpacyParser(str(pipeline)).parse(pieces, tokenizer)
    assert [list(each.words) for each in found] == pieces[:-1] and not empty.words
    assert all(len(each.words) > len(line.split()) for each, line in zip(found, lines, strict=True))
    assert sum(each.nodes[0].label == "VP" for each in found) > 0.9 * len(found)


def test_regrouping_parts_and_joins_words():
    words = [
        Word("the", "DT", "DET", 1, "det"),
        Word("cat", "NN", "NOUN", 2, "nsubj"),
        Word("sleeps", "VBZ", "VERB", ROOT, "root"),
    ]
    found = regroup(words, [0, 3, 6], ["thecat", "sleep", "s"], [6, 5, 1])
    assert [(each.tag, each.head, each.relation) for each in found] == [
        ("NN", 2, "nsubj"),
        ("VBZ", 2, "compound"),
        ("VBZ", ROOT, "root"),
    ]


def test_any_regrouping_gives_one_tree():
    draw = random.Random(0)
    for _ in range(300):
        starts, cuts = ([0, *sorted(draw.sample(range(1, 12), draw.randint(0, 8)))] for _ in range(2))
        order = draw.sample(range(len(starts)), len(starts))
        above = {at: draw.choice(order[:rank] or [ROOT]) for rank, at in enumerate(order)}
        words = [Word("w", "X", "X", above[at], "dep") for at in range(len(starts))]
        found = regroup(
            words, starts, ["t"] * len(cuts), [b - a for a, b in zip(cuts, [*cuts[1:], 12], strict=True)]
        )
        assert [each.head for each in found].count(ROOT) == 1
        assert to_parse(found, None, "").nodes[0].end == len(cuts)


@pytest.mark.slow
def test_a_system_parses_its_own_input(pipeline, toy, tmp_path, lmsmt, refused, monkeypatch):
    data = ["recipe=flat", "data.source=xx", "data.target=en", "data.tokenizer=none", *QUICK]
    for split in ("train", "dev", "test"):
        data.append(f"data.{split}={tmp_path / split}")
        for language in ("xx", "en"):
            write(tmp_path / f"{split}.{language}", *lines_of(toy / f"{split}.{language}")[:500])
    out, text = tmp_path / "system", toy / "test.xx"
    data += [f"out={out}", "features.syntactic_reordering={}"]
    assert "data.parser=" in refused("run", *data)
    lmsmt("run", *data, f"data.parser={pipeline}")
    assert json.loads((out / "results.json").read_text())["test"]["bleu"] > 85
    expected = lines_of(out / "test.out")

    # A directory that a system names may be anyone's code.
    assert "parser=" in refused("translate", f"system={out}", f"input={text}")
    assert (
        lmsmt("translate", f"system={out}", f"input={text}", f"parser={pipeline}").out.splitlines()
        == expected
    )
    lmsmt("annotate", f"system={out}", f"input={text}", f"parser={pipeline}", f"output={tmp_path / 'own'}")
    assert System.load(out).translate(lines_of(text), parses=read_parses(tmp_path / "own")) == expected
    monkeypatch.setattr(spacy.util, "get_installed_models", lambda: [str(pipeline)])
    assert System.load(out).translate(lines_of(text)) == expected


def test_a_missing_pipeline_or_one_without_a_parser_is_refused(toy, tmp_path, refused):
    command = "annotate", f"input={toy / 'test.xx'}", f"output={write(tmp_path / 'old', 'kept')}"
    assert "cannot load no_such_model" in refused(*command, "parser=no_such_model")
    assert "gives no dependencies" in refused(*command, "parser=blank:en")
    assert lines_of(tmp_path / "old") == ["kept"]
