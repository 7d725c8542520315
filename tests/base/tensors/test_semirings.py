"""The semirings and their gradients, against the enumeration of all derivations."""

import math
import subprocess
import sys
from itertools import product

import pytest
import torch

from lmsmt.base.tensors.semirings import IMPOSSIBLE, MAX, SUM, KBest, differentiable
from tests.search.test_devices import devices_must_be_named

# A hypergraph of three nodes. Edges 0 to 2 build node 0, and edges 3 and 4 node 1. Edge 5 builds the root
# from both, and edge 6 from node 0 twice.
DERIVATIONS = [*product([5], range(3), (3, 4)), *product([6], range(3), range(3))]


def root_total(semiring, scores):
    """`(column,)`, from `scores: (edge, column)`."""
    nodes = semiring.total_by_group(scores[:5], torch.tensor([0, 0, 0, 1, 1], device="cpu"), 2)
    return semiring.total((semiring.times(nodes[0], nodes.flip(0)) + scores[5:]).T)


def enumerated(scores):
    """The `(derivation, edge)` counts, and the `(derivation, column)` scores."""
    counts = torch.tensor([[each.count(edge) for edge in range(7)] for each in DERIVATIONS]).float()
    return counts, counts @ scores


def random_scores(*shape):
    return torch.randn(*shape, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("inference", [False, True])
def test_totals_and_expected_counts_equal_enumeration(inference):
    with torch.inference_mode(inference):
        scores, found = random_scores(7, 20), {}
        for semiring in (SUM, MAX):
            with devices_must_be_named(), differentiable(scores) as (leaf,):
                total = root_total(semiring, leaf)
                found[semiring] = total.detach(), torch.autograd.grad(total.sum(), leaf)[0]
    counts, totals = enumerated(scores)
    torch.testing.assert_close(found[SUM], (totals.logsumexp(0), counts.T @ totals.softmax(0)))
    torch.testing.assert_close(found[MAX], (totals.amax(0), counts[totals.argmax(0)].T))
    assert not scores.requires_grad


def test_the_second_derivative_of_the_sum_is_the_covariance_of_the_counts():
    scores = random_scores(7)
    counts, totals = enumerated(scores)
    hessian = torch.autograd.functional.hessian(lambda each: root_total(SUM, each[:, None])[0], scores)
    torch.testing.assert_close(hessian, counts.T.cov(correction=0, aweights=totals.softmax(0)))


def test_the_first_of_equal_derivations_gets_the_whole_gradient():
    with differentiable(torch.zeros(7, 1)) as (leaf,):
        (used,) = torch.autograd.grad(root_total(MAX, leaf).sum(), leaf)
    assert used[:, 0].tolist() == [1, 0, 0, 1, 0, 1, 0]


@pytest.mark.parametrize("semiring", [SUM, MAX])
def test_empty_and_impossible_groups_give_no_nan(semiring):
    with differentiable(torch.tensor([-math.inf, 2 * IMPOSSIBLE, -math.inf, -500.0])) as (leaf,):
        totals = semiring.total_by_group(leaf, torch.tensor([0, 1, 3, 3]), 4)
        (used,) = torch.autograd.grad(totals, leaf, torch.tensor([0.0, 0.0, 1.0, 1.0]))
    assert totals.tolist() == pytest.approx([IMPOSSIBLE] * 3 + [-500])
    assert used.tolist() == pytest.approx([0, 0, 0, 1])


@pytest.mark.parametrize("size", [1, 4, 30])
def test_k_best_equals_enumeration(size):
    semiring, scores = KBest(size), random_scores(3, 3)  # Three choices, each among three alternatives.
    values = torch.cat([scores[None], torch.full((size - 1, 3, 3), -math.inf)])
    first, second, third = semiring.total(values).T
    both = semiring.total(semiring.times(first, second)[:, None])
    found = semiring.total(semiring.times(both, third)[:, None])
    expected = sorted(map(sum, product(*scores.tolist())), reverse=True) + [-math.inf] * 3
    assert found.tolist() == pytest.approx(expected[:size], abs=1e-5)


IN_WORKERS = """
import torch
from lmsmt.base.parallel.workers import parallel_map
from lmsmt.base.tensors.semirings import differentiable

torch.utils.backend_registration._setup_privateuseone_for_python_backend()  # Autograd then sees a device.

def slope(at):
    if at < 2:
        return 2 * at
    with differentiable(torch.tensor(float(at))) as (leaf,):
        return int(torch.autograd.grad(leaf * leaf, leaf)[0])

slope(2)
with parallel_map(slope, range(5), workers=2) as slopes:
    print(*slopes)
"""


def test_workers_take_gradients_on_a_machine_with_an_accelerator():
    """There, autograd refuses to run in a fork of a process that has used it."""
    done = subprocess.run([sys.executable, "-c", IN_WORKERS], capture_output=True, text=True, check=False)
    assert done.stdout.split() == ["0", "2", "4", "6", "8"], done.stderr
