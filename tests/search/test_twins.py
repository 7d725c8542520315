"""Each compiled twin gives exactly what its tensor form gives."""

import pytest
import torch

from lmsmt.lm import compiled as compiled_lm
from lmsmt.lm import fragments
from lmsmt.lm.kneser_ney import estimate
from lmsmt.lm.model import NgramModel
from lmsmt.search.chart import compiled, cube, pruning
from lmsmt.tensors import twins
from tests.helpers import BASELINE, random_decoder, random_sentences


def assert_same(found, expected):
    assert all(torch.equal(a, b) for a, b in zip(found, expected, strict=True))


def scores_with_gaps(*shape, ties):
    values = torch.randn(*shape)
    return (values.round() if ties else values).masked_fill(torch.rand(*shape) < 0.2, -torch.inf)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(
    ("beam", "candidates", "threshold"),
    [(1, 1, torch.inf), (6, 18, torch.inf), (6, 18, 0.7), (4, 500, 0.0), (20, 60, 30.0)],
)
def test_best_of_grid(ties, beam, candidates, threshold):
    priority = scores_with_gaps(50, beam, ties=ties).sort(descending=True).values
    priority[:5] = -torch.inf
    for splits in (1, 2, 9):
        children = torch.randint(50, (2, 200, splits))
        arguments = priority, *children, scores_with_gaps(200, splits, ties=ties), candidates, threshold
        assert_same(compiled.best_of_grid(*arguments), cube.best_of_grid.__wrapped__(*arguments))


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize(("size", "beam"), [(0, 3), (40, 1), (3000, 5), (3000, 100)])
def test_fill_beams(ties, size, beam):
    cell = torch.randint(30, (size,))
    arguments = (
        cell,
        (torch.randint(-20, 20, (size,)) << 38) + cell,
        scores_with_gaps(size, ties=ties),
        32,
        beam,
    )
    assert_same(compiled.fill_beams(*arguments), pruning.fill_beams.__wrapped__(*arguments))


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_join_fragments(order):
    model = NgramModel.build(estimate(random_sentences(0, 2000, 9), order))
    first, second = (
        fragments.score_fragments(model, model.vocabulary.encode(random_sentences(seed, 3000, 5)))[1]
        for seed in (1, 2)
    )
    (scores, state), (expected, expected_state) = (
        join(model, first, second)
        for join in (compiled_lm.join_fragments, fragments.join_fragments.__wrapped__)
    )
    assert_same([scores, *state.columns()], [expected, *expected_state.columns()])


def test_a_whole_search_is_the_same_either_way(tmp_path, monkeypatch):
    decoder = random_decoder(0, {name: {} for name in BASELINE}, tmp_path, beam=7)
    sentences = random_sentences(0, 30, 25)
    expected = decoder.decode(sentences, 10)
    calls = []
    monkeypatch.setattr(
        compiled, "fill_beams", lambda *each, twin=compiled.fill_beams: calls.append(1) or twin(*each)
    )
    monkeypatch.setenv("LMSMT_COMPILED", "0")
    assert not twins.load()
    monkeypatch.delenv("LMSMT_COMPILED")
    assert twins.load() and not calls
    assert decoder.decode(sentences, 10) == expected and calls
