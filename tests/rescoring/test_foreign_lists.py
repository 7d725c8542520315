"""`lmsmt rescore` on the lists of today's decoders, with and without a system."""

import json
import random
import re

import pytest

from lmsmt import System
from lmsmt.cli.commands.rescore import inputs
from lmsmt.corpus.plain import detokenized, joined_pieces
from lmsmt.metrics import ngram_pairs, utility
from lmsmt.rescoring.reading import read_entries
from tests.helpers import lines_of, write

LISTS = [
    [("A house.", -2.0), ("The house, at 10:30.", -1.0)],
    [("See https://a.example/x|y", -0.5), ("No.", -3.0)],
]
BEST = ["The house, at 10:30.", "See https://a.example/x|y"]
PLUGIN = """
import torch
from lmsmt.features import Feature, TextFeature, register

@register("commas")
class Commas(TextFeature):
    reads_source = False

    def score_texts(self, sources, translations, device):
        return torch.tensor([[float(text.count(","))] for text in translations], device=device)

@register("shared")
class Shared(Feature):
    def score_derivations(self, source, derivations):
        pairs = zip(derivations.sentence.tolist(), source.strings(derivations.words))
        return torch.tensor([[float(len(set(source.tokens[row]) & set(words)))] for row, words in pairs])
"""


def each_entry(form):
    return [form(number, text, score) for number, found in enumerate(LISTS) for text, score in found]


def bpe(text):
    return re.sub(r"(\w\w)(?=\w)", r"\1@@ ", text)


def sentencepiece(text):
    return " ".join(re.findall(r".{1,3}", f" {text}".replace(" ", "▁")))


FORMATS = {
    "moses": each_entry("{} ||| {} ||| F0= 1 ||| {}".format),
    "only a total": each_entry("{} ||| {} ||| {}".format),
    "tight": each_entry("{}||| {} ||| F0= 1 ||| {}".format),
    "marian": each_entry("{} ||| {} ||| 0-0 9-9 ||| WordScores= -1 -2 ||| F0= 1 ||| {}".format),
    "soft links": each_entry("{} ||| {} ||| 0.9,0.1 1e-05,1 ||| F0= 1 ||| {}".format),
    "bpe": each_entry(lambda number, text, score: f"{number} ||| {bpe(text)} ||| F0= 1 ||| {score}"),
    "fairseq": [
        "2026-01-01 | INFO | fairseq_cli.generate | loading",
        *each_entry(lambda n, text, score: f"S-{n}\tx\nH-{n}\t{score}\t{sentencepiece(text)}\nP-{n}\t-1 -2")[
            ::-1
        ],
        "Generate test with beam=2: BLEU4 = 1.0",
    ],
    "fairseq detokenised": each_entry("H-{0}\t{2}\tother\nD-{0}\t{2}\t{1}".format),
    "json entries": each_entry(
        lambda number, text, score: json.dumps({"id": number, "text": text, "score": score})
    ),
    "json lists": [
        json.dumps({"hypotheses": [text for text, _ in each], "scores": [score for _, score in each]})
        for each in LISTS
    ],
    "json arrays": [
        json.dumps([{"translation": text, "logprob": score} for text, score in each]) for each in LISTS
    ],
}


@pytest.mark.parametrize("name", FORMATS)
def test_with_nothing_added_each_list_gives_its_own_best(name, tmp_path, lmsmt):
    printed = lmsmt(
        "rescore",
        f"nbest_input={write(tmp_path / 'list', *FORMATS[name])}",
        f"reference={write(tmp_path / 'ref', *BEST)}",
    )
    assert printed.out.splitlines() == BEST and "after 100.00" in printed.err and "guesses" not in printed.err


@pytest.mark.parametrize("lines", [("-2.5E0\ta", "-1E-1\tb"), ("a\t-2.5\t", "b\t-0.1\t")])
def test_scores_beside_plain_text_are_read_as_a_spreadsheet_saves_them(lines, tmp_path, lmsmt):
    assert lmsmt("rescore", f"nbest_input={write(tmp_path / 'list', *lines)}", "nbest=2").out == "b\n"


def test_plain_text_gets_its_size_from_an_option_or_from_the_other_files(tmp_path, lmsmt, refused):
    nbest, source = (
        f"nbest_input={write(tmp_path / 'list', 'a', 'b', '', 'd')}",
        write(tmp_path / "source", "x", "y"),
    )
    assert (
        lmsmt("rescore", nbest, "nbest=2").out == lmsmt("rescore", nbest, f"source={source}").out == "a\n\n"
    )
    assert "nbest=N" in refused("rescore", nbest) and "not 3 for each" in refused("rescore", nbest, "nbest=3")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('{"text": "a"}', 'needs an "id"'),
        ('{"id": 0, "text": "a"', "not JSON"),
        ('{"id": 0, "words": "a"}', "no valid text"),
        ('{"id": 0, "text": "a", "score": NaN}', "finite"),
        ('{"nbest": ["a"], "scores": [1, 2]}', "as long"),
        ('{"nbest": ["a", "b"], "scores": [null, -2]}', "others null"),
        ("H-0\t-inf\ta", "finite"),
    ],
)
def test_a_bad_line_is_refused(line, complaint, tmp_path, refused):
    assert re.search(
        f"line 1: .*{complaint}", refused("rescore", f"nbest_input={write(tmp_path / 'list', line)}")
    )


def test_plugins_are_used_directly_and_ask_for_the_source_only_if_they_read_it(tmp_path, lmsmt, refused):
    nbest = write(tmp_path / "list", *FORMATS["bpe"])
    options = "rescore", f"nbest_input={nbest}", f"plugins={write(tmp_path / 'mine.py', PLUGIN)}"
    weights = f"weights={write(tmp_path / 'weights', 'commas= -1', 'shared= 1')}"
    assert lmsmt(*options, "features=commas", weights).out.splitlines()[0] == "A house."
    assert "source is needed for shared." in refused(*options, "features=[commas,shared,word_count]")
    source = f"source={write(tmp_path / 'source', 'at 10:30', 'No')}"
    assert lmsmt(*options, "features=shared", source, weights).out.splitlines() == [BEST[0], "No."]
    assert "must be trained" in refused(*options, "features=recurrent_lm")

    reference = write(tmp_path / "ref", "A house.", BEST[1])
    printed = lmsmt(*options, "features=commas", f"dev.nbest_input={nbest}", f"dev.reference={reference}")
    assert printed.out.splitlines() == lines_of(reference) and re.search(
        r"gain \+\S+ \(.* to .*\), p = ", printed.err
    )


@pytest.mark.parametrize("spell", [str, bpe, sentencepiece])
def test_a_systems_features_get_its_own_tokens_and_the_text_stays(spell, toy, toy_system, tmp_path, lmsmt):
    ((best,),) = System.load(toy_system).nbest(lines_of(toy / "test.xx")[:1], 1)
    text = " ".join(best.words).capitalize().replace(" .", ".")
    options = "rescore", f"system={toy_system}", "features=lm", f"nbest_output={tmp_path / 'out'}"
    printed = lmsmt(*options, f"nbest_input={write(tmp_path / 'list', f'0 ||| {spell(text)} ||| -1')}")
    assert printed.out == f"{text}\n" and "knows only" not in printed.err
    assert read_entries(tmp_path / "out")[0].translation.features["lm"] == pytest.approx(
        best.features["lm"], abs=1e-3
    )
    assert (
        "knows only 0%"
        in lmsmt(*options, f"nbest_input={write(tmp_path / 'list', '0 ||| ein Haus ||| 0')}").err
    )


def test_blocks_change_nothing(tmp_path, lmsmt, monkeypatch):
    draw = random.Random(0)
    lines = [
        f"{draw.randrange(30)} ||| {' '.join(draw.choices('abc', k=6))} ||| {draw.random()}"
        for _ in range(200)
    ]
    options = (
        "rescore",
        f"nbest_input={write(tmp_path / 'list', *lines)}",
        f"weights={write(tmp_path / 'w', 'list_total= 0.1')}",
    )
    whole = lmsmt(*options, "mbr=5", "mbr_gain=chrf").out
    monkeypatch.setattr(inputs, "_ENTRIES_AT_ONCE", 20)
    monkeypatch.setattr(utility, "_PAIRS_AT_ONCE", 7)
    monkeypatch.setattr(ngram_pairs, "_COMMON", 0.5)
    assert lmsmt(*options, "mbr=5", "mbr_gain=chrf").out == whole != lmsmt(*options).out


def test_pieces_are_joined_whatever_the_text():
    draw = random.Random(0)
    for _ in range(200):
        text = " ".join(draw.choices(["house", "a", "@", "x@y", "猫", "10:30.", "@@"], k=draw.randint(1, 6)))
        assert joined_pieces(bpe(text)) == joined_pieces(sentencepiece(text)) == text


@pytest.mark.parametrize(
    ("tokens", "text"),
    [
        ("a man &apos;s dog , i think .", "A man's dog, i think."),
        ("he doesn 't know ( yet ) .", "He doesn't know (yet)."),
        ("私 は コーヒー が 好き 。", "私はコーヒーが好き。"),
    ],
)
def test_tokens_become_text(tokens, text):
    assert detokenized(tokens, "en") == text
