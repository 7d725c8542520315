"""Metrics as the utility of minimum Bayes risk, and the learnt ones."""

import json
import random
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from sacrebleu.metrics import CHRF

from lmsmt import LmsmtError
from lmsmt.metrics import Metric, ProgramMetric, ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.utility import Utility
from lmsmt.training.pretrained.encoding import WordEncoder
from tests.helpers import write
from tests.tiny_models import opened, tiny_model

EXAMPLES = Path(__file__).parents[2] / "examples"


def texts(seed, count):
    draw = random.Random(seed)
    return [" ".join(draw.choices(["a", "ab", "bc."], k=draw.randint(0, 7))) for _ in range(count)]


def pairwise(name, translations, references, aggregates=False):
    return (
        Utility(METRIC_TYPES.find(name), "13a", aggregates)
        .expected(translations, references, np.eye(len(references)))
        .T
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", ["chrf", "chrf++"])
def test_pairwise_chrf_is_sacrebleus(name, seed):
    own, others, oracle = texts(seed, 12), texts(seed + 9, 7), CHRF(word_order=2 * (name == "chrf++"))
    expected = [[oracle.sentence_score(one, [other]).score for other in others] for one in own]
    assert pairwise(name, own, others) == pytest.approx(np.array(expected), abs=1e-3)


@pytest.mark.parametrize("name", ["bleu", "chrf++", "ter", "ribes", "bertscore"])
def test_a_utility_is_the_metrics_own_score_of_each_pair(name):
    name += f":{tiny_model('encoder')}" * (name == "bertscore")
    own, others = texts(0, 9), texts(1, 5)
    metric = METRIC_TYPES.find(name)(ReferenceSet([[each] for each in others], "13a"))
    scores = metric.sentence_scores(Metric.pairwise_statistics(metric, own)(slice(None)))
    assert pairwise(name, own, others) == pytest.approx(-scores if name == "ter" else scores, abs=1e-2)


@pytest.mark.parametrize("name", ["bleu", "chrf"])
def test_aggregation_over_one_reference_is_the_plain_score(name):
    own, others = texts(0, 9), texts(1, 5)
    assert pairwise(name, own, others, aggregates=True) == pytest.approx(
        pairwise(name, own, others), abs=1e-3
    )
    assert pairwise(name, [""], [""]) == pairwise(name, [""], [""], aggregates=True) == 0


def test_aggregation_clips_to_the_expected_counts():
    own, others, shares = texts(2, 6), texts(3, 5), np.random.default_rng(0).dirichlet([1] * 5)
    metric = METRIC_TYPES["chrf"](ReferenceSet([[each] for each in others], "13a"))
    (found,) = metric.aggregated_statistics(own, shares[None])

    def counts(text, order):
        text = text.replace(" ", "")
        return Counter(text[at : at + order] for at in range(len(text) - order + 1))

    for text, statistics in zip(own, found, strict=True):
        expected = [
            sum(
                min(count, shares @ [counts(each, order)[ngram] for each in others])
                for ngram, count in counts(text, order).items()
            )
            for order in range(1, 7)
        ]
        assert statistics[:6] == pytest.approx(expected)
    with pytest.raises(LmsmtError, match="TER cannot aggregate"):
        Utility(METRIC_TYPES["ter"], "13a", aggregates=True)


def test_bertscore_follows_its_definition_and_embeds_each_text_once(monkeypatch):
    tokenizer, network = opened("AutoModel", "encoder")
    kind, embedded, states_of = (
        METRIC_TYPES.find(f"bertscore:{tiny_model('encoder')}:2"),
        [],
        WordEncoder.states_of_texts,
    )
    monkeypatch.setattr(
        WordEncoder, "states_of_texts", lambda *call: embedded.extend(call[1]) or states_of(*call)
    )

    def f_score(*pair):
        one, other = (network(**tokenizer(each, return_tensors="pt"))[0][0] for each in pair)
        cosines = torch.cosine_similarity(one[:, None], other, dim=2)
        precision, recall = cosines[1:-1].amax(1).mean(), cosines[:, 1:-1].amax(0).mean()
        return float(200 * precision * recall / (precision + recall))

    metric = kind(ReferenceSet([["xy z", "b"], ["xy z"], ["b"]], "13a"))
    expected = [max(f_score("x b", "xy z"), f_score("x b", "b")), 100, 0]
    for _ in range(2):
        assert metric.sentence_scores(metric.of_text(["x b", "xy z", ""])) == pytest.approx(
            expected, abs=1e-3
        )
    assert sorted(embedded) == ["", "b", "x b", "xy z"]


def program(code, **settings):
    return type(
        "Outside", (ProgramMetric,), {"command": [sys.executable, "-c", code], "title": "Outside", **settings}
    )


def test_a_program_stays_running_and_is_asked_once_for_each_item():
    code = """
import json, sys
asked = 0
for line in sys.stdin:
    scores = [(asked := asked + 1) + 100 * len(each["ref"]) for each in json.loads(line)]
    print(json.dumps(scores), flush=True)
"""
    metric = program(code)(ReferenceSet([["é", "abc"], ["é"]], "13a"))
    assert metric.of_text(["x", "x"])[:, 0].tolist() == [201.5, 101]
    assert metric.of_text(["x", "x"])[:, 0].tolist() == [203.5, 103]


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("", "ended without an answer"),
        ("print('Loading')", "answered 'Loading'"),
        ("print('[1, 2]')", "of 1 finite"),
        ("print('[NaN]')", "of 1 finite"),
        ("print('[null]')", "of 1 finite"),
    ],
)
def test_a_programs_fault_is_one_message(code, message):
    with pytest.raises(LmsmtError, match=message):
        program(f"input(); {code}")(ReferenceSet([["a"]], "13a")).of_text(["a"])
    with pytest.raises(LmsmtError, match="cannot be started"):
        program("", command=["/no/such/program"])(ReferenceSet([["a"]], "13a")).of_text(["a"])


def test_the_comet_example_with_a_stand_in_for_its_library(tmp_path, lmsmt, monkeypatch):
    write(
        tmp_path / "comet.py",
        "from types import SimpleNamespace",
        "download_model = lambda name: print('Fetching') or name",
        "def predict(data, batch_size, gpus):",
        "    shared = [set(each['mt']) & set(each.get('ref', each['src'])) for each in data]",
        "    return SimpleNamespace(scores=[len(each) / 10 for each in shared])",
        "load_from_checkpoint = lambda path: SimpleNamespace(predict=predict, device=None)",
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("COMET_PYTHON", sys.executable)
    lists = write(tmp_path / "lists", json.dumps([["xyz", "ab", "abc", "bcd"]]))
    options = (
        "rescore",
        f"plugins={EXAMPLES / 'comet_metric.py'}",
        f"nbest_input={lists}",
        f"source={write(tmp_path / 'source', 'dq')}",
    )
    assert lmsmt(*options, "mbr=4", "mbr_gain=comet").out == "abc\n"
    assert lmsmt(*options, "mbr=4", "mbr_gain=comet_kiwi").out == "bcd\n"
    lmsmt(*options, "utilities=comet_kiwi", f"nbest_output={tmp_path / 'out'}")
    assert "0 ||| bcd ||| list_total= -1.386294 utility_comet_kiwi= 10 |||" in (tmp_path / "out").read_text()
