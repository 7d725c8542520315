import json
from dataclasses import replace

import numpy as np
import pytest
import torch

from lmsmt import System
from lmsmt.metrics.bleu import bleu
from lmsmt.tuning.expected_bleu import log_expected_bleu
from lmsmt.tuning.mert import line_search
from lmsmt.tuning.mira import BatchMira
from lmsmt.tuning.pool import Pool, unit_sum
from lmsmt.tuning.registry import TUNERS
from lmsmt.tuning.rounds import DevelopmentSet, TuningConfig, tune
from tests.helpers import HIDDEN, lines_of, random_pool


@pytest.mark.parametrize("seed", range(4))
def test_the_line_search_finds_the_best_of_all_steps(seed):
    pool = random_pool(seed, sentences=8, size=6)
    weights, direction = np.random.default_rng(seed).normal(size=4), np.eye(4)[seed]
    heights, slopes = pool.values @ weights, pool.values @ direction
    with np.errstate(all="ignore"):
        crossings = (heights[:, None] - heights) / (slopes - slopes[:, None])
    crossings = crossings[np.isfinite(crossings)]
    expected = max(
        pool.bleu(weights + (step + side) * direction) for step in crossings for side in (-1e-6, 1e-6)
    )
    step, score = line_search(pool, weights, direction)
    assert score == pytest.approx(expected) and score == pytest.approx(pool.bleu(weights + step * direction))


@pytest.mark.parametrize("name", TUNERS)
def test_a_tuner_finds_hidden_weights(name):
    pool, weights, draws = random_pool(0), np.full(4, 0.25), np.random.default_rng(0)
    tuner = TUNERS[name](**({"step": 0.5} if name == "large_margin" else {}))  # For so few sentences.
    assert pool.bleu(weights) < 0.3
    for _ in range(4):  # Some tuners take only part of a step in each round.
        weights = unit_sum(tuner.optimize(pool, weights, draws))
    assert pool.bleu(weights) > 0.85


@pytest.mark.parametrize("name", TUNERS)
def test_a_tuner_survives_lists_that_offer_no_choice(name):
    weights = TUNERS[name]().optimize(random_pool(0, size=1), HIDDEN, np.random.default_rng(0))
    assert unit_sum(weights) == pytest.approx(unit_sum(HIDDEN))


def test_expected_bleu_runs_from_the_mean_of_the_lists_to_their_best():
    pool, weights = random_pool(1), torch.tensor([1.0, -1.0, 0.3, 0.2], dtype=torch.float64)
    assert float(log_expected_bleu(pool, 0 * weights).exp()) == pytest.approx(
        bleu(pool.statistics.sum(0) / 15), abs=1e-3
    )
    assert float(log_expected_bleu(pool, 1e6 * weights).exp()) == pytest.approx(
        pool.bleu(weights.numpy()), abs=1e-3
    )


def test_the_pool_drops_repeats():
    pool = Pool.build(np.array([1, 0, 1, 0]), np.array([[1.0], [2.0], [1.0], [3.0]]), np.ones((4, 9)))
    assert (pool.values.tolist(), pool.offsets.tolist()) == ([[2], [3], [1]], [0, 2, 3])


def test_tuning_improves_bleu_and_resumes_after_its_last_round(toy_system, toy, tmp_path):
    decoder = System.load(toy_system, threads=1).decoder
    decoder = replace(
        decoder, weights={name: list(each.initial_weights) for name, each in decoder.features.items()}
    )
    source, target = ([line.split() for line in lines_of(toy / f"dev.{side}")[:30]] for side in ("xx", "en"))
    calls = []

    class Interrupted(BatchMira):
        def optimize(self, *arguments):
            calls.append(None)
            if len(calls) == 2:
                raise KeyboardInterrupt
            return super().optimize(*arguments)

    def run(tuner, directory):
        dev = DevelopmentSet(source, [[words] for words in target])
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

    source, target = ([line.split() for line in lines_of(toy / f"dev.{side}")[:3]] for side in ("xx", "en"))
    dev, config = DevelopmentSet(source, [[words] for words in target]), TuningConfig(1, 2, max_step)
    tune(System.load(toy_system, threads=1).decoder, dev, Contrary(), config, 1, tmp_path)
    before, after = (
        np.concatenate(list(point["weights"].values()))
        for point in json.loads((tmp_path / "curve.json").read_text())
    )
    assert (0.05 < np.abs(after - before).sum() < 0.15) == is_short
