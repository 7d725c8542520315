"""The tuners that decode as they go, and local training."""

import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from lmsmt import System
from lmsmt.base.tensors import Ragged
from lmsmt.metrics.bleu import bleu
from lmsmt.tuning.tuners.large_margin import OnlineLargeMargin
from lmsmt.tuning.tuners.local import LocalTraining, Precedents, local_changes
from lmsmt.tuning.tuners.margins import smallest_step
from lmsmt.tuning.tuners.online_rank import OnlineRankLearning
from lmsmt.tuning.tuners.oracle import oracle_entries
from lmsmt.tuning.tuners.retrieval import nearest_sentences
from tests.helpers import lines_of, random_pool, weighted_total

ONLINE = [
    OnlineLargeMargin(step=0.1),
    *(
        OnlineRankLearning(loss=loss, optimized=optimized, line_search=optimized)
        for loss, optimized in product(("hinge", "softmax"), (False, True))
    ),
]


@pytest.mark.parametrize("seed", range(3))
def test_the_step_solves_its_quadratic_program(seed):
    numbers = np.random.default_rng(seed)
    directions, shortfalls = numbers.normal(size=(4, 40)), numbers.normal(size=4) + 0.5
    constraint = {"type": "ineq", "fun": lambda step: directions @ step - shortfalls}
    expected = minimize(lambda step: step @ step, np.zeros(40), constraints=constraint).x
    assert smallest_step(directions, shortfalls, 1e6) == pytest.approx(expected, abs=1e-3)
    assert smallest_step(directions[:1], np.array([1e3]), 0.01) == pytest.approx(0.01 * directions[0])


@pytest.mark.parametrize("seed", range(5))
def test_the_oracle_equals_brute_force_on_small_lists(seed):
    pool = random_pool(seed, sentences=4, size=6)
    worse = np.flatnonzero(bleu(pool.statistics) < 0.99)  # Without the references themselves.
    pool = pool.build(
        np.repeat(np.arange(4), 6)[worse], pool.values[worse], pool.statistics[worse], pool.objective
    )
    expected = max(bleu(pool.statistics[list(each)].sum(0)) for each in product(*map(pool.entries, range(4))))
    assert bleu(pool.statistics[oracle_entries(pool)].sum(0)) == pytest.approx(expected)


@pytest.mark.parametrize("tuner", ONLINE, ids=str)
def test_an_online_tuner_learns_sparse_weights_from_fresh_lists(tuner):
    pool = random_pool(0)
    is_reference = bleu(pool.statistics) > 0.99
    slots = Ragged.from_lists([4 + row % 3, 7 + right] for row, right in enumerate(is_reference))
    pool = replace(pool, values=np.random.default_rng(1).normal(size=pool.values.shape), slots=slots)
    seen = []

    def decode(sentences, weights):
        seen.append((sentences, weights.copy()))
        return pool.only(sentences)

    weights, draws = np.array([0.25] * 4 + [0.0] * 5), np.random.default_rng(0)
    assert pool.quality(weights) < 0.4
    for _ in range(4):
        weights = tuner.optimize(replace(pool, decode=decode), weights, draws)
    assert pool.quality(weights) > 0.95 and weights[8] > 0 > weights[7]
    assert sorted(np.concatenate([each for each, _ in seen])) == sorted(list(range(len(pool))) * 4)
    assert not np.array_equal(seen[0][1], seen[1][1])


def test_retrieval_goes_by_rare_words_and_by_order():
    known = Ragged.from_lists([[3, 4, 5], [5, 4, 3], [3, 4, 9], [3, 4, 6], [8, 7]])
    queries = Ragged.from_lists([[5, 4, 3], [4, 3, 8], []])
    nearest = nearest_sentences(queries, known, 2, edit_share=0.1).tolist()
    assert nearest[0] == [1, 0] and nearest[1][0] == 4 and nearest[2] == [0, 1]


@pytest.mark.parametrize("update", ["margin", "error"])
def test_local_training_solves_figure_1_of_its_paper(update):
    """One sentence wants the first weight positive and the other negative, so no single vector suits both."""
    source = Ragged.from_lists([[3], [4]])
    values = torch.tensor([[[0.0, 0], [-1, 0], [9, 9]], [[0, 0], [1, 0], [9, 9]]])
    precedents = Precedents(
        source, values, torch.tensor([[0.0, 0.5, 0]] * 2), torch.tensor([[True, True, False]] * 2)
    )
    weights = torch.tensor([0.05, 1.0])
    config = LocalTraining(update=update, neighbors=1, strength=0.3)
    (first, _), (second, unused) = (weights + local_changes(source, precedents, weights, config)).tolist()
    assert first > 0 > second and unused == 1
    if update == "margin":
        assert second == pytest.approx(0.05 - 0.3, abs=1e-3)  # The hinge stays active, so the step is whole.


@pytest.mark.slow
def test_sparse_weights_are_learnt_stored_and_kept(toy_system, tmp_path, lmsmt):
    options = (
        "data=toy",
        "recipe=flat",
        "features.sparse_words.slots=5000",
        "search.beam=3",
        "tuning.nbest=10",
    )
    options += f"out={tmp_path}", f"cache={toy_system / 'stages'}", "tuning.rounds=1", "threads=1"
    assert "sparse_words stays 0" in lmsmt("run", *options, "tuner=mert").err
    lmsmt("run", *options, "tuner=large_margin")
    learnt = System.load(tmp_path).decoder.features["sparse_words"].slot_weights
    (stage,) = tmp_path.glob("stages/tuning-*/sparse_words")
    first, second = (point["bleu"] for point in json.loads((stage.parent / "curve.json").read_text()))
    assert learnt.any() and second > first
    assert json.loads((tmp_path / "results.json").read_text())["dev"]["bleu"] == pytest.approx(second)
    assert "stays 0" not in lmsmt("tune", f"system={tmp_path}", "tuner=mert", "tuning.rounds=1").err
    assert torch.equal(System.load(tmp_path).decoder.features["sparse_words"].slot_weights, learnt)


@pytest.mark.slow
def test_a_local_system_weighs_each_sentence_its_own_way(system_copy, toy, lmsmt):
    options = "tuner=local", "tuner.sentences=60", "tuner.neighbors=5", "tuner.nbest=10", "tuning.rounds=0"
    lmsmt("tune", f"system={system_copy}", *options, "threads=1")
    system, sentences = System.load(system_copy), [*lines_of(toy / "test.xx")[:8], ""]
    lists = system.nbest(sentences, 3)
    assert [system.nbest([each], 3)[0][0].words for each in sentences] == [each[0].words for each in lists]
    shifts = [best.score - weighted_total(system.decoder.weights, best.features) for best, *_ in lists[:-1]]
    assert sum(abs(each) > 1e-4 for each in shifts) >= 6  # A total may hardly move, by chance.
    lmsmt("train", f"system={system_copy}", "feature=local_lexicon")
    assert System.load(system_copy).reranker is None
