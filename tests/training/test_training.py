import json
from dataclasses import dataclass

import pytest
import torch
from sklearn.linear_model import Lasso
from torch import nn

from lmsmt import LmsmtError
from lmsmt.base.tensors import Ragged, Record
from lmsmt.corpus.bitext import Bitext
from lmsmt.features.heads import MaxEntHead, NarrowHead, log_probability
from lmsmt.training.batches import batches_of_words, shuffled_batches
from lmsmt.training.config import TrainingConfig
from lmsmt.training.loop import train
from lmsmt.training.measures import Measure


@dataclass(frozen=True)
class Points(Record):
    x: torch.Tensor
    y: torch.Tensor


def fit(directory, held_out_slope=2.0, interrupt_at=None, criterion=None, **options):
    torch.manual_seed(0)
    module = nn.Sequential(nn.Dropout(0.05), nn.Linear(1, 1))
    x, calls = torch.linspace(-1, 1, 64)[:, None], []

    def loss(points):
        calls.append(None)
        if len(calls) == interrupt_at:
            raise KeyboardInterrupt
        return (module(points.x) - points.y).square()[:, 0]

    config = TrainingConfig(**{"batch_size": 16, "learning_rate": 0.05, **options})
    held_out = Points(x, held_out_slope * x)

    def measures(points, losses):
        return {"slope": Measure(module[1].weight.sum(), 1)}

    curve = train(module, loss, Points(x, 2 * x), held_out, config, directory, measures, criterion)
    return module, curve, loss(held_out).mean().item()


def test_training_stops_early_and_keeps_the_best_epoch(tmp_path):
    _, curve, final_loss = fit(tmp_path, held_out_slope=1.0, epochs=50, patience=3)
    losses = [epoch["held_out_loss"] for epoch in json.loads((tmp_path / "curve.json").read_text())]
    assert len(curve) == losses.index(min(losses)) + 4 < 50
    assert final_loss == pytest.approx(min(losses), rel=1e-4)


def test_a_criterion_chooses_the_epoch_in_the_place_of_the_loss(tmp_path):
    module, curve, loss = fit(tmp_path, held_out_slope=1.0, criterion="slope", epochs=12)
    assert module[1].weight.item() == pytest.approx(max(each.measures["slope"] for each in curve))
    assert loss > 2 * min(each.held_out_loss for each in curve)


def test_gains_below_the_least_do_not_prolong_training(tmp_path):
    options = {"epochs": 6, "learning_rate": 1e-4}
    assert len(fit(tmp_path / "any", **options)[1]) == 6
    assert len(fit(tmp_path / "large", least_gain=0.1, **options)[1]) == 3


def test_a_gain_below_the_least_halves_the_step(tmp_path):
    """Far from the optimum, each of Adam's steps has its full size, and lowers the loss alike."""
    options = {"epochs": 3, "learning_rate": 1e-4, "mixed_precision": False}
    ratios = []
    for name, least_gain in (("any", 0.0), ("large", 0.1)):
        first, second, third = (
            each.held_out_loss for each in fit(tmp_path / name, least_gain=least_gain, **options)[1]
        )
        ratios.append((second - third) / (first - second))
    assert ratios == pytest.approx([1, 0.5], abs=0.1)


def test_an_interrupted_run_resumes_to_the_same_parameters(tmp_path):
    expected, expected_curve, _ = fit(tmp_path / "whole", epochs=6)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path, epochs=6, interrupt_at=27)
    resumed, curve, _ = fit(tmp_path, epochs=6, interrupt_at=30)  # Starting again would take 49 calls.
    assert curve == expected_curve and torch.equal(resumed[1].weight, expected[1].weight)
    assert not (tmp_path / "checkpoint.safetensors").exists()


def test_a_long_epoch_resumes_from_its_last_stretch(tmp_path, monkeypatch):
    monkeypatch.setattr("lmsmt.training.batches._BATCHES_IN_STRETCH", 3)
    options = {"epochs": 1, "batch_size": 4, "schedule": "linear"}
    expected, expected_curve, _ = fit(tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path, interrupt_at=15, **options)
    resumed, curve, _ = fit(tmp_path, interrupt_at=25, **options)  # Starting again would take 33 calls.
    assert curve == expected_curve and torch.equal(resumed[1].weight, expected[1].weight)


def test_a_diverging_loss_is_refused(tmp_path):
    with pytest.raises(LmsmtError, match="learning_rate"):
        fit(tmp_path, learning_rate=1e30)


def test_the_linear_schedule_resumes_to_the_same_parameters(tmp_path):
    options = {"epochs": 6, "schedule": "linear", "clip": 0.5, "learning_rate": 0.3}
    expected, _, loss = fit(tmp_path / "whole", **options)
    with pytest.raises(KeyboardInterrupt):
        fit(tmp_path, interrupt_at=27, **options)
    resumed, _, _ = fit(tmp_path, interrupt_at=30, **options)
    assert torch.equal(resumed[1].weight, expected[1].weight) and loss < 0.1


def test_batches_hold_each_example_once_and_waste_little_on_padding():
    lengths = torch.randint(1, 30, (1000,))
    text = Ragged.from_lengths(torch.zeros(int(lengths.sum())), lengths)
    for batches in (shuffled_batches(Bitext(text, text), 20), batches_of_words(lengths, lengths, 600)):
        assert torch.cat(batches).sort().values.tolist() == list(range(1000))
        assert sum(len(rows) * lengths[rows].max() for rows in batches) < 1.1 * lengths.sum()


def test_an_l1_penalty_gives_the_lasso(tmp_path):
    x = torch.randn(200, 6)
    points = Points(x, x @ torch.tensor([2.0, -1.0, 0.1, 0, 0, 0]) + 0.1 * torch.randn(200))
    module = nn.Linear(6, 1, bias=False)

    def loss(points):
        """With the penalty, so that the best epoch is the one nearest to the optimum."""
        return (module(points.x)[:, 0] - points.y).square() / 2 + 0.3 * module.weight.detach().abs().sum()

    config = TrainingConfig(
        l1=60,
        epochs=40,
        patience=40,
        batch_size=50,
        learning_rate=0.1,
        schedule="linear",
        mixed_precision=False,
    )
    train(module, loss, points, points, config, tmp_path)
    expected = Lasso(0.3, fit_intercept=False).fit(x, points.y).coef_
    assert module.weight[0].tolist() == pytest.approx(expected, abs=0.02) and list(expected[2:]) == [0] * 4
    assert module.weight[0, 2:].count_nonzero() == 0


def test_a_narrow_head_learns_what_the_wide_one_would(tmp_path):
    values = torch.randint(0, 30, (200, 2)) * 3
    points = Points(values, (values.sum(1) > 90).float())
    wide = MaxEntHead([100, 100])
    narrow = NarrowHead(wide, [values[:50].unbind(1), values[50:150].unbind(1)])
    for head in (wide, narrow):

        def loss(batch, head=head):
            return -log_probability(head(batch.x.unbind(1)), batch.y)

        train(head, loss, points[:150], points[150:], TrainingConfig(3, batch_size=32, l2=1), tmp_path)
    assert len(narrow.weights) <= 61 and wide.weights[0].any()
    torch.testing.assert_close(narrow.widened().state_dict(), wide.state_dict())
