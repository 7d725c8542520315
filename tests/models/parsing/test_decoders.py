"""The chart, the top-down parser and the reranker, against all trees of short sentences."""

import math
from collections import Counter
from functools import cache
from itertools import pairwise, product

import numpy as np
import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.semirings import SUM
from lmsmt.corpus.syntax.dependencies import projective
from lmsmt.models.parsing.config import TopDownConfig
from lmsmt.models.parsing.eisner import best_trees, inside, posteriors
from lmsmt.models.parsing.reranking.forest import NOBODY, DependencyForest, edges_of, variational_scores
from lmsmt.models.parsing.scores import Scores
from lmsmt.models.parsing.top_down.search import Search, kinds_of
from lmsmt.models.parsing.top_down.transitions import COMPLETE, SCAN, actions_of, heads_of, replay

LENGTHS = [5, 1, 3, 2, 4]


@cache
def all_trees(length):
    """Those with one root and no crossing arcs, from all ways to give each word a head."""

    def is_tree(heads):
        try:
            return projective([head - 1 for head in heads]) == [head - 1 for head in heads]
        except ValueError:
            return False

    return [
        list(heads)
        for heads in product(range(length + 1), repeat=length)
        if heads.count(0) == 1 and is_tree(heads)
    ]


def random_scores(order):
    return Scores(
        torch.tensor(LENGTHS), torch.randn(5, 6, 6), torch.randn(5, 6, 6, 6) if order == 2 else None
    )


def by_definition(scores, row, heads):
    total = sum(float(scores.arcs[row, head, child]) for child, head in enumerate(heads, 1))
    for head in range(1, len(heads) + 1) if scores.siblings is not None else ():
        for side in (range(head - 1, 0, -1), range(head + 1, len(heads) + 1)):
            chain = [head, *(child for child in side if heads[child - 1] == head)]
            total += sum(float(scores.siblings[row, head, *both]) for both in pairwise(chain))
    return total


def test_the_chart_counts_each_tree_once():
    for siblings in (None, torch.zeros(6, 7, 7, 7)):
        counts = inside(Scores(torch.arange(1, 7), torch.zeros(6, 7, 7), siblings), SUM)[0].exp()
        assert counts.round().tolist() == [1, 2, 7, 30, 143, 728]
    assert [len(all_trees(length)) for length in range(1, 6)] == [1, 2, 7, 30, 143]


@pytest.mark.parametrize("order", [1, 2])
def test_the_best_trees_and_the_posteriors_are_those_of_enumeration(order):
    scores = random_scores(order)
    (totals, heads), shares = best_trees(scores, 10), posteriors(scores)
    for row, length in enumerate(LENGTHS):
        ranked = sorted(
            ((by_definition(scores, row, each), each) for each in all_trees(length)), reverse=True
        )
        assert heads[: len(ranked), row, :length].tolist() == [each for _, each in ranked[:10]]
        assert totals[:, row].tolist() == pytest.approx(
            [*(score for score, _ in ranked), *[-math.inf] * 9][:10], abs=1e-4
        )
        odds = [(math.exp(score), each[-1] == 0) for score, each in ranked]
        assert float(shares[row, 0, length]) == pytest.approx(
            sum(map(math.prod, odds)) / sum(each for each, _ in odds), abs=1e-4
        )
    best = Ragged.from_lists(row[:length] for row, length in zip(heads[0].tolist(), LENGTHS, strict=True))
    torch.testing.assert_close(scores.of_trees(best), totals[0])


def test_the_papers_derivation_of_i_saw_a_girl():
    actions = actions_of([2, 0, 4, 2])
    assert actions == [2, 1, SCAN, COMPLETE, SCAN, 4, 3, SCAN, COMPLETE, SCAN, COMPLETE, COMPLETE]
    states = " ".join("".join(map(str, view[:3])) for view in replay(actions, 4))
    assert states == "105 125 112 212 225 325 345 334 434 445 545 525"
    assert all(heads_of(actions_of(heads)) == heads for heads in all_trees(5))


def stack_scores(sentence, views):
    """Random, but the same for the same view."""
    return (
        ((views.double() @ torch.arange(1.0, 10.0).double().sqrt())[:, None] * torch.arange(7, 11) * 99)
        .sin()
        .float()
    )


@pytest.mark.parametrize(("order", "weight"), [(1, 0), (2, 0), (2, 1)])
def test_unpruned_the_top_down_parser_finds_the_best_derivation(order, weight):
    scores = random_scores(order)

    def total(row, heads):
        actions = actions_of(heads)
        views = torch.tensor(list(replay(actions, len(heads))))
        stack = stack_scores(None, views).gather(1, kinds_of(views, torch.tensor(actions))[:, None])
        return by_definition(scores, row, heads) + weight * float(stack.sum())

    search = Search(scores, lambda *state: weight * stack_scores(*state), None, TopDownConfig(9999, 9))
    for row, (actions, length) in enumerate(zip(search.run()[0].tolist(), LENGTHS, strict=True)):
        assert heads_of(actions[: 3 * length]) == max(all_trees(length), key=lambda each: total(row, each))


def test_an_early_update_stops_at_the_first_step_that_loses_the_truth():
    scores = random_scores(2)
    gold = Ragged.from_lists(actions_of(all_trees(length)[-1]) for length in LENGTHS).padded()
    free, _ = Search(scores, stack_scores, None, TopDownConfig(beam=1)).run()
    _, steps = Search(scores, stack_scores, None, TopDownConfig(beam=1)).run(gold)
    assert steps.tolist() == ((free == gold).cumprod(1).sum(1) + 1).minimum(3 * scores.lengths).tolist()
    assert (steps < 3 * scores.lengths).any()


def test_the_events_of_the_papers_table():
    words = dict(enumerate(["I", "saw", "a", "girl", "with", "a", "telescope"], 1)) | {NOBODY: "-"}
    (edge,) = [each for each in edges_of([2, 0, 4, 2, 2, 7, 5]) if each.node.word == 2]
    events = [" ".join([*map(words.get, event[:4]), "LR"[event.is_right]]) for event in edge.events()]
    assert events == [
        "I saw - - L",
        "- saw I - L",
        "girl saw - - R",
        "with saw girl - R",
        "- saw with girl R",
    ]


def test_the_forests_search_and_its_own_models_equal_enumeration():
    trees, random = all_trees(5), np.random.default_rng(0)
    forest = DependencyForest(edge for heads in trees for edge in edges_of(heads))
    items = [[(edge, [NOBODY, *heads][edge.node.word]) for edge in edges_of(heads)] for heads in trees]
    scores = dict(zip(forest.items, random.normal(size=len(forest.items)), strict=True))
    assert (
        forest.best_heads(list(scores.values()))
        == trees[np.argmax([sum(map(scores.get, own)) for own in items])]
    )

    baseline = dict(zip(forest.edges, random.normal(size=len(forest.edges)), strict=True))
    odds = np.exp([sum(baseline[edge] for edge, _ in own) for own in items])
    counts = Counter()
    for own, share in zip(items, odds / odds.sum(), strict=True):
        for event in (event for edge, parent in own for event in edge.events(parent)):
            counts.update({event: share, event[1:]: share})
    expected = [
        sum(math.log(counts[each] / counts[each[1:]]) for each in edge.events(parent))
        for edge, parent in forest.items
    ]
    found = variational_scores(forest.posteriors(baseline), forest.items)
    assert [grandsibling for _, grandsibling in found] == pytest.approx(expected, abs=1e-4)
    narrow = forest.pruned(baseline, 0.99, edges_of(trees[7]))
    assert narrow.best_heads([0] * len(narrow.items)) == trees[7]
