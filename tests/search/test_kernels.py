"""Each compiled kernel gives exactly what its tensor form gives."""

from copy import deepcopy

import pytest
import torch

from lmsmt.base.tensors import groups, hashing, kernels, ragged, take
from lmsmt.base.tensors.hash_table import HashTable, look_up
from lmsmt.base.tensors.nested import named_tensors
from lmsmt.base.tensors.record import gather_into
from lmsmt.features.heads import MaxEntHead
from lmsmt.features.reordering.boundaries import PAIR_SLOTS, Boundaries, judge_joins
from lmsmt.search.chart import compiled, cube, pruning
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from tests.helpers import BASELINE, random_decoder, random_sentences


def assert_kernels_agree(function, *arguments):
    """The kernel must take the arguments, not decline them. Each form gets its own, to change as it likes."""
    assert kernels.load()
    kernel = kernels._loaded[function.__name__]
    kernels.unload()
    with torch.no_grad():
        found, expected = (named_tensors(each(*deepcopy(arguments))) for each in (kernel, function))
    torch.testing.assert_close(found, expected, atol=0, rtol=0)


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
        grid = priority, *children, scores_with_gaps(200, splits, ties=ties)
        assert_kernels_agree(cube.corner_scores, *grid)
        assert_kernels_agree(
            cube.best_of_grid,
            *grid,
            candidates // torch.randint(1, 6, (200,)) + 1,
            torch.rand(200) * threshold,
        )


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
    assert_kernels_agree(pruning.fill_beams, *arguments)


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_join_fragments(order):
    model = NgramModel.build(estimate(random_sentences(0, 2000, 9), order))
    first, second = (
        fragments.score_fragments(model, model.vocabulary.encode(random_sentences(seed, 3000, 5)))[1]
        for seed in (1, 2)
    )
    text, rows = model.vocabulary.encode(random_sentences(3, 500, 9)), torch.randint(3000, (2, 10_000))
    assert_kernels_agree(fragments.scan_fragments, model, text.values, text.offsets)
    assert_kernels_agree(fragments.join_fragment_rows, model, first, rows[0], second, rows[1])


@pytest.mark.parametrize("size", [1, 4, 100])
def test_quantiles(size):
    assert_kernels_agree(
        groups.quantiles, torch.randint(40, (600,)), torch.rand(600).round(decimals=1), 45, size
    )


@pytest.mark.parametrize("pairs", [0, 6])
def test_judge_joins(pairs):
    head = MaxEntHead([70_000] * 8 + [PAIR_SLOTS] * pairs)
    for weights in head.parameters():
        torch.nn.init.normal_(weights)
    blocks = Boundaries(*torch.randint(70_000, (4, 100), dtype=torch.int32))
    assert_kernels_agree(judge_joins, head, blocks, *torch.randint(100, (2, 500)), torch.rand(500) < 0.5)


@pytest.mark.parametrize("size", [0, 1, 3000])
def test_the_kernels_of_tensor_idioms(size):
    small, large, values = torch.randint(7, (size,)), torch.randint(-(2**62), 2**62, (size,)), torch.randn(7)
    assert_kernels_agree(ragged.expand, small)
    assert_kernels_agree(ragged.runs, large, small)
    assert_kernels_agree(groups.order_by_group, small, 9)
    assert_kernels_agree(groups.first_with_same_key, (large % 50 - 25) << 56)
    assert_kernels_agree(groups.add_at, values, small.int(), torch.randn(size))
    assert_kernels_agree(hashing.mix, large[:, None])
    assert_kernels_agree(hashing.fold_into, large, small.int())
    assert_kernels_agree(look_up, HashTable.build(torch.arange(0, 900, 3), torch.arange(300)), large % 1000)
    for each in (values, values > 0, values.long()):
        assert_kernels_agree(gather_into, each.new_empty(size), each, small)


@pytest.mark.parametrize("index", [-1, 7])
def test_a_kernel_refuses_a_bad_index_as_torch_does(index):
    assert kernels.load()
    with pytest.raises((IndexError, RuntimeError), match="out of"):
        take(torch.randn(7), torch.full((5000,), index))


def test_a_gradient_passes_where_a_kernel_would_lose_it():
    values = torch.randn(2, requires_grad=True)
    assert kernels.load()
    take(values, torch.arange(5000) % 2).sum().backward()
    assert values.grad.tolist() == [2500, 2500]


def test_a_whole_search_is_the_same_either_way(tmp_path, monkeypatch):
    decoder = random_decoder(0, {name: {} for name in BASELINE}, tmp_path, beam=7, recombination="unicity")
    sentences = random_sentences(0, 30, 25)
    expected = decoder.decode(sentences, 10)
    calls = []
    monkeypatch.setattr(
        compiled, "fill_beams", lambda *each, kernel=compiled.fill_beams: calls.append(1) or kernel(*each)
    )
    monkeypatch.setenv("LMSMT_COMPILED", "0")
    assert not kernels.load()
    monkeypatch.delenv("LMSMT_COMPILED")
    assert kernels.load() and not calls
    assert decoder.decode(sentences, 10) == expected and calls
