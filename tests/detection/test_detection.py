"""The parts of error detection, against the book and against brute force."""

import math
import random
from ctypes.util import find_library
from dataclasses import replace

import pytest
import torch
from sklearn import metrics

from lmsmt.base.errors import LmsmtError
from lmsmt.base.settings import build
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection import labels
from lmsmt.detection.background import Background
from lmsmt.detection.evidence import EvidenceExtractor
from lmsmt.detection.fitting import Lessons, fit_detector, unbiased_scores, with_evidence
from lmsmt.detection.hypotheses import Hypothesis
from lmsmt.detection.link_grammar import LINKED, MAX_TOKENS, NULL_LINKED, UNPARSED, link_parser
from lmsmt.detection.maxent import MaxEnt, MaxEntConfig
from lmsmt.detection.spans import mark, token_spans
from lmsmt.detection.tagger import TaggerConfig
from lmsmt.metrics.gold.detection import detection_scores
from lmsmt.search.forest.translation import Translation
from tests.helpers import CPU, aligned, needs, random_pairs, write
from tests.search.test_devices import devices_must_be_named

needs_link_grammar = needs("Link Grammar", find_library("link-grammar"))


def test_figure_8_2():
    reference = ["China", "Unicom", "net", "profit", "rose", "up", "38%", "last", "year"]
    words = ["China", "Unicom", "last", "year", "net", "profit", "rose", "up", "38%"]
    assert "".join("ci"[wrong] for wrong in labels.by_edit_distance(words, [reference])) == "cciiccccc"
    assert labels.by_counts(words, [reference]) == labels.by_presence(words, [reference]) == [False] * 9


def test_several_references():
    words, references = list("aabc"), [list("cxyzwa"), list("abx")]
    assert labels.by_edit_distance(words, references).count(False) == 2  # Only the nearer one counts.
    assert labels.by_counts(words, references) == [False, True, False, False]
    assert labels.by_presence(words, references) == [False] * 4
    assert [each(words, []) for each in labels.LABELLERS.values()] == [[True] * 4] * 3


def distance(a, b, kept=None):
    """The edit distance, or with `kept` that of the alignments which match just those words of `a`."""
    table = [[0] * (len(b) + 1) for _ in range(len(a) + 1)]
    for i in range(len(a) + 1):
        for j in range(len(b) + 1):
            must, may = (False, True) if kept is None else (i - 1 in kept,) * 2
            ways = [table[i][j - 1] + 1] if j else [] if i else [0]
            ways += [table[i - 1][j] + 1] if i and not must else []
            if i and j and (may if a[i - 1] == b[j - 1] else not must):
                ways.append(table[i - 1][j - 1] + (a[i - 1] != b[j - 1]))
            table[i][j] = min(ways, default=math.inf)
    return table[-1][-1]


def test_matches_belong_to_a_cheapest_alignment_and_the_metrics_grow_laxer():
    draw = random.Random(0)
    for _ in range(300):
        a, b = (draw.choices(["x", "y", "zz"], k=draw.randint(0, 7)) for _ in range(2))
        assert distance(a, b, set(labels.matched_words(a, b))) == distance(a, b)
        wer, per, by_set = (sum(each(a, [b])) for each in labels.LABELLERS.values())
        assert wer >= per >= by_set


def listed(*entries):
    return [Translation(tuple(words), math.log(share), {}, []) for words, share in entries]


def test_posteriors_and_their_steps():
    nbest = listed(("abc", 0.1), ("xabd", 0.5), ("a", 0.4))
    hypothesis = Hypothesis(list("abc"), nbest=nbest)
    assert hypothesis.posteriors(1.0) == pytest.approx([1.0, 0.6, 0.1])
    config = MaxEntConfig(evidence=("posterior",), sharpness=1.0, step=1.0)
    evidence = EvidenceExtractor(config, Tokenizer("en"), None, {})(
        [hypothesis, Hypothesis(["q"], nbest=[])], None
    )
    # By equation 8.3, a log posterior between -3 and -2 gives 2. The window stays within a sentence.
    windows = [[-1, -1, 0, 0, 2], [-1, 0, 0, 2, -2], [0, 0, 2, -2, -2], [-1, -1, 11, -2, -2]]
    assert MaxEnt(config).templates(evidence).tolist() == windows


def test_the_scores_are_those_of_scikit_learn():
    draw = random.Random(0)
    wrong = [draw.random() < 0.3 for _ in range(500)]
    found = [each != (draw.random() < 0.2) for each in wrong]
    assert detection_scores(found, wrong) == pytest.approx(
        {
            "cer": 100 * metrics.zero_one_loss(wrong, found),
            "baseline_cer": sum(wrong) / 5,
            "precision": 100 * metrics.precision_score(wrong, found),
            "recall": 100 * metrics.recall_score(wrong, found),
            "f": 100 * metrics.f1_score(wrong, found),
            "f1_mult": metrics.f1_score(wrong, found, average=None).prod(),
            "mcc": metrics.matthews_corrcoef(wrong, found),
        }
    )
    assert set(detection_scores([False], [False]).values()) == {0}


def test_tags_are_read_with_and_without_gaps(tmp_path):
    texts, expected = [["a", "b"], [], ["c"]], [[False, True], [], [True]]
    assert labels.read_tags(write(tmp_path / "a", "OK BAD", "", "bad", " "), texts) == expected
    assert labels.read_tags(write(tmp_path / "b", "BAD OK BAD BAD OK", "OK", "OK BAD OK"), texts) == expected
    for lines, message in [
        (["OK BAD OK OK OK", "OK", "OK"], "line 3 has 1 tags, and its 1 words need 3"),
        (["OK 1", "", "OK"], "line 1: '1' is no tag"),
        (["OK OK", ""], "has 2 lines but the translation has 3"),
    ]:
        with pytest.raises(LmsmtError, match=message):
            labels.read_tags(write(tmp_path / "c", *lines), texts)


def test_tokens_are_found_in_detokenised_text():
    assert mark(
        "İt's a Cat, 猫。", ["İt", "'s", "a", "cat", ",", "▁", "猫", "。"], [0, 1, 1, 0, 0, 1, 1, 0]
    ) == ("İt⟦'s a⟧ Cat, ⟦猫⟧。")
    draw = random.Random(0)
    for _ in range(200):
        tokens = ["".join(draw.choices("ab.猫", k=draw.randint(1, 3))) for _ in range(draw.randint(0, 8))]
        text = "".join(token + draw.choice(["", " "]) for token in tokens).capitalize()
        assert [text[span.start : span.stop].lower() for span in token_spans(tokens, text)] == tokens


@needs_link_grammar
def test_link_grammar_sees_natural_text_and_its_links_return_to_the_tokens():
    parser, tokenizer = link_parser(), Tokenizer("en")
    good = ["i", "don", "'t", "think", "that", "the", "café", "in", "france", "is", "john", "'s", "."]
    assert parser.natural_text(good, tokenizer) == "I don't think that the café in France is John's."
    bad = ["the", "naïve", "girl", "can", "'t", "see", "the", "of", "dog", "."]
    found = parser([good, bad, [], ["a"] * (MAX_TOKENS + 1), ["<s>", "|||", "猫"]], tokenizer)
    assert found[0] == [LINKED] * len(good)
    assert [word for word, link in zip(bad, found[1], strict=True) if link == NULL_LINKED] in (
        ["the"],
        ["of"],
    )
    assert found[2:4] == [[], [UNPARSED] * (MAX_TOKENS + 1)] and len(found[4]) == 3


def test_scores_come_from_models_that_never_saw_the_sentence():
    pairs = [([f"s{n}", "a"], [f"t{n}", "V"], [(0, 0), (1, 1)]) for n in range(40)]
    corpus, words = aligned(pairs)
    whole = Background.estimate(corpus, words)
    hypotheses = [Hypothesis(target, source) for source, target, _ in pairs]
    assert whole(hypotheses).links.tolist() == [[[0, 0], [1, 1]]] * 40
    unbiased = unbiased_scores(hypotheses, corpus, whole)
    assert torch.all(unbiased.words.values[::2, 0] < whole(hypotheses).words.values[::2, 0] - 3)


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (MaxEntConfig, {"training": {"batch_size": 16}}),
        (
            TaggerConfig,
            {"hidden": 16, "members": 2, "training": {"batch_size": 16, "epochs": 4, "learning_rate": 0.01}},
        ),
    ],
)
def test_a_model_learns_a_rule_about_the_source_whatever_the_batch(kind, settings, tmp_path):
    pairs = random_pairs(0, 500)
    hypotheses = [Hypothesis(target, source, links) for source, target, links in pairs]
    truth = [
        [any(source[i] == "a" for i, own in links if own == j) for j in range(len(target))]
        for source, target, links in pairs
    ]
    config = with_evidence(build(kind, {**settings, "evidence": ["words", "source"]}), True, False)
    lessons = Lessons(hypotheses[:400], truth[:400], *aligned(pairs[:400]), Tokenizer("en"))
    few = replace(lessons, hypotheses=hypotheses[:8], labels=truth[:8])
    detector = fit_detector(config, lessons, None, CPU, tmp_path)
    with devices_must_be_named():
        fit_detector(replace(config, training=replace(config.training, epochs=1)), few, None, CPU, tmp_path)
        doubts = detector(hypotheses[400:])
    found, wrong = ([each for row in rows for each in row] for rows in (doubts, truth[400:]))
    scores = detection_scores([each > 0.5 for each in found], wrong)
    assert scores["cer"] < scores["baseline_cer"] / 4

    odd = [Hypothesis([], ["a"], []), replace(hypotheses[400], source=[], links=[])]
    nothing, alone, again = detector([*odd, hypotheses[400]])
    assert nothing == [] == detector(odd[:1])[0] and again == pytest.approx(doubts[0], abs=1e-5)
    assert detector(odd[1:])[0] == pytest.approx(alone, abs=1e-5)
