import json
import random
from dataclasses import replace

import numpy as np
import pytest
import torch

from lmsmt import System
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.tuning.development import DevelopmentSet
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.registry import TUNERS
from lmsmt.tuning.rounds import TuningConfig, tune, tune_on_lists
from lmsmt.tuning.tuners.expected_bleu import expected_totals
from lmsmt.tuning.tuners.mert import line_search
from lmsmt.tuning.tuners.mira import BatchMira
from lmsmt.tuning.tuners.newton import DampedNewton
from tests.helpers import HIDDEN, lines_of, objective_of, pool_of, random_pool


@pytest.mark.parametrize("seed", range(4))
def test_the_line_search_finds_the_best_of_all_steps(seed):
    pool = random_pool(seed, sentences=8, size=6)
    weights, direction = np.random.default_rng(seed).normal(size=4), np.eye(4)[seed]
    heights, slopes = pool.values @ weights, pool.values @ direction
    with np.errstate(all="ignore"):
        crossings = (heights[:, None] - heights) / (slopes - slopes[:, None])
    crossings = crossings[np.isfinite(crossings)]
    expected = max(
        pool.quality(weights + (step + side) * direction) for step in crossings for side in (-1e-6, 1e-6)
    )
    step, score = line_search(pool, weights, direction)
    assert score == pytest.approx(expected) and score == pytest.approx(
        pool.quality(weights + step * direction)
    )


@pytest.mark.parametrize("metric", ["bleu", "chrf++", "ter", "ribes"])
@pytest.mark.parametrize("name", TUNERS)
def test_a_tuner_finds_hidden_weights_by_any_metric(name, metric):
    judge = random_pool(0, length_ratio=None)
    pool, weights, draws = random_pool(0, metric=metric), np.full(4, 0.25), np.random.default_rng(0)
    tuner = TUNERS[name](**({"step": 0.5} if name == "large_margin" else {}))  # For so few sentences.
    assert judge.quality(weights) < 0.3
    for _ in range(4):  # Some tuners take only part of a step in each round.
        weights = unit_sum(tuner.optimize(pool, weights, draws))
    assert judge.quality(weights) > 0.8


@pytest.mark.parametrize("name", TUNERS)
def test_a_tuner_survives_lists_that_offer_no_choice(name):
    weights = TUNERS[name]().optimize(random_pool(0, size=1), HIDDEN, np.random.default_rng(0))
    assert unit_sum(weights) == pytest.approx(unit_sum(HIDDEN))


def test_expected_bleu_runs_from_the_mean_of_the_lists_to_their_best():
    pool, weights = random_pool(1), torch.tensor([1.0, -1.0, 0.3, 0.2], dtype=torch.float64)
    assert expected_totals(pool, 0 * weights).numpy() == pytest.approx(pool.statistics.sum(0) / 15)
    assert expected_totals(pool, 1e6 * weights).numpy() == pytest.approx(
        pool.totals(weights.numpy()), abs=1e-3
    )


def padded_pool(length_ratio):
    """Lists in which chrF gains by any further word, right or wrong. The first value counts the words."""
    draw, numbers = random.Random(0), np.random.default_rng(0)
    references = [draw.sample("abcdefghijklmnopqrst", 10) for _ in range(60)]
    entries = [
        [draw.sample("abcdefghijklmnopqrst", size) for size in range(4, 20) for _ in range(2)]
        for _ in references
    ]
    values = np.array(
        [[[len(each), len(each) ** 2 / 20, numbers.normal()] for each in row] for row in entries]
    )
    objective = objective_of(list(map(" ".join, references)), "chrf", length_ratio)
    return pool_of([list(map(" ".join, row)) for row in entries], values, objective)


@pytest.mark.parametrize("name", TUNERS)
def test_no_tuner_buys_a_score_with_length_unless_it_is_told_to(name):
    def ratio(wanted):
        pool = padded_pool(wanted)
        weights = tune_on_lists(pool, np.array([1.0, -0.9, 0.5]), TUNERS[name](), 4, seed=1)
        return pool.objective.ratio(pool.totals(weights))

    assert ratio(1.0) == pytest.approx(1, abs=0.03)
    if name in ("newton", "simplex"):
        assert ratio(0.8) == pytest.approx(0.8, abs=0.03) and ratio(None) > 1.3


def test_newton_is_blind_to_the_scale_and_the_repetition_of_features():
    pool, start, scales = random_pool(2), np.full(4, 0.25), np.array([1000, 1, 0.001, 1])
    scaled = replace(pool, values=np.column_stack([pool.values * scales, pool.values[:, 1]]))
    weights = tune_on_lists(pool, start, DampedNewton(steps=1), 12, seed=1)
    others = tune_on_lists(scaled, np.append(start / scales, 0), DampedNewton(steps=1), 12, seed=1)
    assert unit_sum(others[:4] * scales + others[4] * np.eye(4)[1]) == pytest.approx(weights, abs=0.01)
    assert pool.quality(weights) > pool.quality(start) + 0.4


def test_seeds_start_apart_and_newton_brings_them_together():
    pool, start = random_pool(3, sentences=200), np.array([0.5, -0.5, 0.5, 0.5])

    class Idle(DampedNewton):
        def optimize(self, pool, weights, random):
            return weights

    def spread(tuner, rounds):
        return np.ptp([tune_on_lists(pool, start, tuner, rounds, seed) for seed in (1, 2, 3)], axis=0).max()

    assert spread(Idle(), 0) == 0 and spread(Idle(), 1) > 0.05 and spread(DampedNewton(), 2) < 0.005


def toy_dev_set(system, toy, size):
    source, target = (lines_of(toy / f"dev.{side}")[:size] for side in ("xx", "en"))
    return DevelopmentSet(list(map(str.split, source)), System.load(system).mapping, objective_of(target))


@pytest.mark.parametrize(
    ("converges", "last", "kept"), [(True, "fair", "fair"), (False, "fair", "best"), (True, "bad", "best")]
)
def test_a_tuner_that_converges_keeps_its_last_round_unless_it_has_failed(converges, last, kept):
    points = {"start": [1.0, 0, 0, 0], "best": HIDDEN, "fair": [1.0, -1.0, 0, 0], "bad": -HIDDEN}

    class Scripted(DampedNewton):
        def optimize(self, pool, weights, random):
            return np.array(points[last if pool.passes else "best"])

    Scripted.converges = converges
    weights = tune_on_lists(random_pool(0), np.array(points["start"]), Scripted(), 2, seed=1)
    assert weights == pytest.approx(unit_sum(np.array(points[kept])))


def test_a_second_pass_recovers_from_a_column_that_outweighs_all_others():
    pool = random_pool(0, size=3)
    is_wrong = pool.objective.sentence_gains(pool.statistics) < 0.8
    pool = replace(pool, values=np.column_stack([pool.values, 1000 * is_wrong]))
    assert pool.quality(tune_on_lists(pool, np.append(HIDDEN, 1.0), DampedNewton(), 1, seed=1)) > 0.9


def test_the_pool_drops_repeats():
    pool = Pool.build(np.array([1, 0, 1, 0]), np.array([[1.0], [2.0], [1.0], [3.0]]), np.ones((4, 9)), None)
    assert (pool.values.tolist(), pool.offsets.tolist()) == ([[2], [3], [1]], [0, 2, 3])


def test_tuning_improves_bleu_and_resumes_after_its_last_round(toy_system, toy, tmp_path):
    decoder = System.load(toy_system, device="cpu", threads=1).decoder  # Only a CPU repeats every bit.
    decoder = replace(
        decoder, weights={name: list(each.initial_weights) for name, each in decoder.features.items()}
    )
    calls = []

    class Interrupted(BatchMira):
        def optimize(self, *arguments):
            calls.append(None)
            if len(calls) == 2:
                raise KeyboardInterrupt
            return super().optimize(*arguments)

    def run(tuner, directory):
        dev = toy_dev_set(toy_system, toy, 30)
        return tune(decoder, dev, tuner, TuningConfig(rounds=3, nbest=20), 1, directory).weights

    with pytest.raises(KeyboardInterrupt):
        run(Interrupted(), tmp_path)
    weights = run(Interrupted(), tmp_path)
    assert weights == run(BatchMira(), tmp_path / "whole") and len(calls) == 4
    assert weights["unknown_words"] == decoder.weights["unknown_words"]
    curve = [point["bleu"] for point in json.loads((tmp_path / "curve.json").read_text())]
    assert max(curve) > curve[0] + 5


@pytest.mark.parametrize(("max_step", "is_short"), [(0.1, True), (None, False)])
def test_a_round_moves_the_weights_no_further_than_the_longest_step(
    toy_system, toy, tmp_path, max_step, is_short
):
    class Contrary(BatchMira):
        def optimize(self, pool, weights, random):
            return weights[::-1].copy()

    dev, config = toy_dev_set(toy_system, toy, 3), TuningConfig(1, 2, max_step)
    tune(System.load(toy_system, threads=1).decoder, dev, Contrary(), config, 1, tmp_path)
    before, after = (
        np.concatenate(list(point["weights"].values()))
        for point in json.loads((tmp_path / "curve.json").read_text())
    )
    assert (0.05 < np.abs(after - before).sum() < 0.15) == is_short


@pytest.mark.parametrize("second", ["bleu", "ter"])
def test_a_second_metric_adds_to_the_gain_and_not_to_the_score(second):
    text, lines = ReferenceSet([["a b c d e"], ["f g h i"]], "13a"), ["a b c d x", "f g i"]
    one, other = (Objective(METRIC_TYPES[name](text), None) for name in ("chrf++", second))
    both = replace(one, second=other.metric, second_weight=0.25)
    own, others, joined = (each.statistics(np.arange(2), lines) for each in (one, other, both))
    assert both.score(joined.sum(0)) == one.score(own.sum(0))
    assert both.ratio(joined.sum(0)) == one.ratio(own.sum(0))
    for method in (Objective.gain, Objective.smooth, Objective.sentence_gains):
        assert method(both, joined) == pytest.approx(method(one, own) + 0.25 * method(other, others))
