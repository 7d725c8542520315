"""Padded steps equal ordinary ones and never wait, and a module that can have none is told why."""

from dataclasses import replace

import pytest
import torch
from torch import nn

from lmsmt.base.tensors import Ragged, kernels
from lmsmt.base.tensors.fixed_shapes import fixed_shapes
from lmsmt.cli.commands.check.graphs import fault_of_replays
from lmsmt.corpus.bitext import Bitext
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.align.blocks import block_table, find_blocks
from lmsmt.training.config import TrainingConfig
from lmsmt.training.graphs.choosing import choose_steps
from lmsmt.training.graphs.padding import PaddedExamples
from lmsmt.training.graphs.replaying import PaddedSteps
from lmsmt.training.graphs.tracing import tracing
from lmsmt.training.loop import train
from lmsmt.training.modes import without_dropout
from lmsmt.training.optimizer import Optimizer
from lmsmt.training.replicas import Replica
from lmsmt.training.steps import Steps
from tests.gpu.stand_in import GPU, any_gpu, stand_in_gpu
from tests.helpers import CPU, aligned, fitted_feature, random_pairs

SMALL = {"hidden": 8, "min_count": 1}
MODELS = [
    ("boundary_words", {"collocations": True}),
    ("neural_reordering", SMALL),
    ("neural_bracketing", SMALL),
    ("phrase_selection", SMALL),
    ("recurrent_lm", SMALL),
    ("recurrent_tuples", {**SMALL, "side": "source"}),
    ("recurrent_tuples", {**SMALL, "context": True}),
    ("encoder_decoder", {**SMALL, "direction": "right_to_left", "lexicon": 2}),
    ("encoder_decoder", {**SMALL, "architecture": "transformer"}),
]
CONFIG = TrainingConfig(batch_size=16, mixed_precision=False, graphs=True, clip=1.0)


@pytest.fixture(autouse=True)
def several_softmaxes(monkeypatch):
    monkeypatch.setattr("lmsmt.training.layers.symbols._BANDS", (3, 5, 2**62))


def untrained(name, settings):
    corpus, vocabularies = aligned(random_pairs(0, 60, longest=12))
    torch.manual_seed(0)
    feature = FeaturePlan.parse(name, settings).create(vocabularies)
    examples = feature.extract_examples(corpus)
    feature.survey(examples)
    return feature, examples


@pytest.mark.parametrize(("name", "settings"), MODELS)
def test_a_padded_step_has_the_loss_and_the_gradients_of_an_ordinary_one(name, settings):
    outcomes = []
    for kind in (PaddedSteps, Steps):
        feature, examples = untrained(name, settings)
        steps = kind(Replica(feature, feature.loss), examples, CONFIG)
        with without_dropout(feature):
            steps.optimizer.set_rate(0.0)
            next(steps.over([torch.arange(3, 14)]))()
        outcomes.append([steps.total, *(each.grad for each in feature.parameters() if each.grad is not None)])
    assert any(each.any() for each in outcomes[0][1:])
    torch.testing.assert_close(*outcomes)


@pytest.mark.parametrize(("name", "settings"), MODELS)
def test_a_padded_step_never_waits(name, settings):
    feature, examples = untrained(name, settings)
    with stand_in_gpu() as gpu:
        replica, waits = Replica(feature.to(GPU), feature.loss), {}
        for graphs in (True, False):
            steps = choose_steps(replica, examples, replace(CONFIG, graphs=graphs, mixed_precision=True))
            first, second = torch.arange(32).split(16)
            taken = steps.over([first, second])
            next(taken)()
            gpu.counts.clear()
            steps.optimizer.set_rate(0.1)
            next(taken)()
            waits[graphs] = gpu.counts["waits"]
    assert waits[True] == 0 < waits[False]


@pytest.mark.parametrize("name", ["boundary_words", "encoder_decoder"])
def test_replays_learn_what_ordinary_steps_do(name, monkeypatch):
    feature, examples = untrained(name, SMALL if name == "encoder_decoder" else {})
    with any_gpu():
        assert fault_of_replays(feature, examples, GPU) is None
        set_rate = Optimizer.set_rate
        monkeypatch.setattr(Optimizer, "set_rate", lambda self, _: set_rate(self, 0.0))
        assert "by replays" in fault_of_replays(feature, examples, GPU)


def test_boundary_words_learn_the_same_weights_in_padded_steps(tmp_path, caplog):
    corpus, vocabularies = aligned(random_pairs(0, 100))
    padded, ordinary = (
        fitted_feature("boundary_words", {"training": options}, corpus, vocabularies, tmp_path).state_dict()
        for options in ({"epochs": 3, "batch_size": 100, "graphs": graphs} for graphs in (True, False))
    )
    assert "without CUDA graphs" not in caplog.text and padded["head.bias"] != 0
    torch.testing.assert_close(padded, ordinary, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_padded_batches_hold_their_examples_in_few_shapes(seed):
    corpus, _ = aligned(random_pairs(seed, 200, longest=40))
    padded = PaddedExamples(corpus, 8, CPU)
    batches, shapes = torch.randperm(200).split(8), set()
    for rows, width in zip(*padded.lay_out(batches), strict=True):
        batch = padded.batch(rows, width)
        for found, column in zip(batch.columns(), corpus.columns(), strict=True):
            assert found[:8].tolist() == column[rows].tolist()
            assert found.lengths[8:].min() >= 1 and found.lengths.max() <= width == found.padded().shape[1]
        shapes.add(tuple(each.values.shape for each in batch.columns()))
    assert len(shapes) <= 6


@pytest.mark.parametrize("seed", range(5))
def test_the_table_of_blocks_has_the_listed_ones(seed):
    corpus, _ = aligned(random_pairs(seed, 50, longest=9))
    blocks, source = find_blocks(corpus), corpus.source
    listed = zip(
        source.rows[blocks.source_start].tolist(),
        source.positions[blocks.source_start].tolist(),
        source.positions[blocks.source_end - 1].tolist(),
        strict=True,
    )
    with fixed_shapes():
        assert sorted(map(list, listed)) == block_table(corpus).nonzero().tolist()


class Bag(nn.Module):
    def __init__(self, change):
        super().__init__()
        self.vectors, self.norm, self.change, self.calls = nn.Embedding(9, 1), nn.BatchNorm1d(1), change, 0

    def loss(self, pairs):
        self.calls += 1
        sums = pairs.source.sum(self.vectors(pairs.source.values))
        return (self.change(self, sums)[:, 0] - pairs.target.lengths).square()


def fit_bag(change, directory, graphs):
    torch.manual_seed(0)
    module, rows = Bag(change), Ragged.from_lists([[1, 2], [3], [4, 5, 6], [7]] * 8)
    pairs = Bitext(rows, rows)
    directory.mkdir()
    curve = train(module, module.loss, pairs, pairs, replace(CONFIG, epochs=3, graphs=graphs), directory)
    return [each.held_out_loss for each in curve]


def test_a_module_of_a_user_trains_in_padded_steps(tmp_path, caplog):
    padded, ordinary = (fit_bag(lambda _, sums: sums, tmp_path / str(each), each) for each in (True, False))
    assert not caplog.text and padded == pytest.approx(ordinary) and padded[-1] < padded[0]


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda _, sums: sums / float(sums.detach().abs().max()), "<lambda> (test_graphs.py, line"),
        (lambda _, sums: sums + sums[sums > 0].sum(), "wait for the device, in index"),
        (lambda _, sums: sums * len(sums.tolist()), "wait for the device, in tolist"),
        (lambda _, sums: sums - sums.mean(), "padding a batch changes its losses"),
        (lambda module, sums: module.norm(sums), "statistics of its batches"),
        (lambda module, sums: sums * (1 + 1e-12 * module.calls), "change from one step to the next"),
        (lambda _, sums: sums.view(16, 1), "fails on a padded batch with RuntimeError"),
    ],
)
def test_a_module_that_allows_no_graphs_is_told_why_and_trains_as_before(change, reason, tmp_path, caplog):
    assert fit_bag(change, tmp_path / "asked", True) == fit_bag(change, tmp_path / "plain", False)
    (message,) = caplog.messages
    assert message.startswith("Bag trains without CUDA graphs, because") and reason in message


def test_a_trace_holds_the_size_of_a_storage_and_not_its_bytes():
    """cuDNN's LSTM passes its weights so, and each byte that is read makes the host wait."""
    traces = []
    for weights in (torch.zeros(100), torch.ones(100)):
        with tracing() as trace:
            torch.empty(0).set_(weights.untyped_storage())
        traces.append(trace)
    assert traces[0] == traces[1] and "400" in traces[0][-1]


def test_a_trace_takes_the_operations_of_a_gpu_while_kernels_are_loaded():
    was_loaded = kernels.load()
    with tracing() as trace:
        rows = Ragged.from_lengths(torch.arange(3), torch.arange(3)).rows
    assert rows.tolist() == [1, 2, 2] and trace and kernels.are_loaded() == was_loaded
