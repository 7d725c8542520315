"""The reported scores against sacreBLEU and worked examples, and the files that `evaluate` may misread."""

import json
import random

import pytest
from sacrebleu.metrics import BLEU, CHRF, TER

from lmsmt.metrics.corpus import evaluate
from lmsmt.metrics.tokenization import tokenization_for
from tests.helpers import write


@pytest.fixture
def scores(lmsmt, tmp_path):
    def run(hypotheses, *options):
        printed = lmsmt("evaluate", f"input={write(tmp_path / 'found', *hypotheses)}", "json=true", *options)
        return json.loads(printed.out), printed.err

    return run


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(
    ("tokenize", "words", "settings"),
    [
        ("13a", ["The ", "cat, ", "isn't ", "(here) ", "3.5 ", "the "], {}),
        ("zh", ["我", "喜欢", "猫", "。", " Tom ", "3"], {"normalized": True, "asian_support": True}),
        ("char", ["猫", "が", "いる", "。", "ネコ"], {"normalized": True, "asian_support": True}),
    ],
)
def test_scores_and_signatures_are_those_of_sacrebleu(tokenize, words, settings, count):
    draw = random.Random(count)
    found, *references = (
        ["".join(draw.choices(words, k=draw.randint(3, 9))).strip() for _ in range(20)]
        for _ in range(count + 1)
    )
    ours = evaluate(found, references, tokenize)
    for name, metric in {"bleu": BLEU(tokenize=tokenize), "chrf": CHRF(), "ter": TER(**settings)}.items():
        assert ours[name] == pytest.approx(metric.corpus_score(found, references).score)
        assert ours["signatures"][name] == str(metric.get_signature())


def test_error_rates_count_against_the_nearest_reference():
    found = evaluate(["c a b", "x y"], [["a b c", "p q r s t"], ["d e f", "x y z"]], "none")
    assert (found["wer"], found["per"]) == pytest.approx((100 * (2 + 1) / 6, 100 * (0 + 1) / 6))


def test_nist_is_that_of_its_own_script():
    """mteval-v13a.pl -c prints this value for these lines."""
    found = ["the cat sat on a mat", "we like tea"]
    references = [
        ["the cat sat on the mat", "we all like green tea"],
        ["a cat is on a mat", "we like the tea"],
    ]
    assert evaluate(found, references, "none")["nist"] == pytest.approx(3.8324, abs=1e-4)


@pytest.mark.parametrize(
    ("codes", "expected"),
    [("zh zho yue zh-Hant", "zh"), ("ja jpn km lo my bo th", "char"), ("de ko xx", "13a")],
)
def test_the_language_chooses_the_tokenisation(codes, expected):
    assert set(map(tokenization_for, codes.split())) == {expected}


def test_text_without_spaces_is_scored_by_characters_and_says_so(scores, tmp_path):
    found, said = scores(
        ["今日は雨が降ります。"], f"reference={write(tmp_path / 'ref', '今日は雪が降ります。')}"
    )
    expected = BLEU(tokenize="char").corpus_score(["今日は雨が降ります。"], [["今日は雪が降ります。"]]).score
    assert found["bleu"] == pytest.approx(expected) and expected > 50 and "by characters" in said


def test_every_reference_counts_however_it_is_given(scores, tmp_path):
    right, wrong = "one two three four", "five six seven eight"
    files = [write(tmp_path / name, line) for name, line in (("a", right), ("b", wrong))]
    columns = write(tmp_path / "both", f"{wrong}\t{right}")
    for options in ([f"reference={each}" for each in files], [f"reference={columns}"]):
        found, _ = scores([right], *options)
        assert found["bleu"] == pytest.approx(100) and "nrefs:2" in found["signature"]
    spaced = write(tmp_path / "tabs", right.replace(" ", "\t"))
    assert scores([right], f"reference={spaced}")[0]["bleu"] == pytest.approx(100)


def test_gold_links_that_count_from_one_are_read_so(scores, tmp_path):
    gold = f"gold={write(tmp_path / 'gold', '1-2 2-1', '1-1 3p2')}"
    found, said = scores(["0-1 1-0", "0-0 2-1"], gold)
    assert found["aer"] == 0 and "count from 1" in said
    assert scores(["0-1 1-0", "0-0 2-1"], gold, "gold_base=0")[0]["aer"] == 100


def test_a_margin_survives_resamples_without_a_match():
    scores = evaluate(["a b c d", "x"], [["a b c d", "y"]], "none", margins=True)
    assert scores["margins"]["chrf"] == 50.0
