from collections import defaultdict
from itertools import combinations, product

import pytest
import torch

from lmsmt.features import TrainingData
from lmsmt.features.reordering.boundary_words import BoundaryWordConfig, BoundaryWordReordering
from lmsmt.features.reordering.examples import STRATEGIES, extract_block_pairs
from lmsmt.training.config import TrainingConfig
from tests.helpers import CPU, aligned, random_pairs

# Figure 3.1 of Xiong and Zhang (2015), rebuilt from the blocks that their text names.
CHINESE = ["guoqu", "wu", "ci", "feixing", "dou", "yingu", "shibai"]
ENGLISH = ["The", "last", "five", "flights", "all", "fail", "due", "to", "accidents"]
LINKS = [(0, 0), (0, 1), (1, 2), (2, 2), (3, 3), (4, 4), (5, 6), (5, 7), (5, 8), (6, 5)]


def examples(pairs, extractor):
    found = extract_block_pairs(aligned(pairs)[0], extractor)
    left, right = (
        zip(*(column.tolist() for column in blocks.columns()), strict=True)
        for blocks in (found.left, found.right)
    )
    return list(zip(left, right, found.inverted.tolist(), strict=True))


def all_junctions(pairs):
    """By the definition: all pairs of neighbouring blocks, grouped by the corner where they meet."""
    junctions, x, y = defaultdict(set), 0, 0
    for source, target, links in pairs:
        blocks = [
            (x + a, x + b, y + c, y + d)
            for (a, b), (c, d) in product(
                combinations(range(len(source) + 1), 2), combinations(range(len(target) + 1), 2)
            )
            if any(a <= i < b for i, _ in links) and all((a <= i < b) == (c <= j < d) for i, j in links)
        ]
        for left, right in product(blocks, blocks):
            if left[1] == right[0] and (left[3] == right[2] or left[2] == right[3]):
                inverted = left[2] == right[3]
                junctions[left[1], left[2 if inverted else 3], inverted].add((left, right, inverted))
        x, y = x + len(source), y + len(target)
    return junctions


@pytest.mark.parametrize(
    ("strategy", "expected"),
    [("strINV", ((1, 3, 2, 3), (3, 4, 3, 4), False)), ("STRinv", ((0, 3, 0, 3), (3, 7, 3, 9), False))],
)
def test_the_books_second_junction(strategy, expected):
    found = examples([(CHINESE, ENGLISH, LINKS)], strategy)
    assert expected in found
    assert sorted(inverted for *_, inverted in found) == [False] * 4 + [True]


def test_the_books_tree_has_four_straight_examples_and_one_inverted():
    assert sorted(examples([(CHINESE, ENGLISH, LINKS)], "tree")) == [
        ((0, 1, 0, 2), (1, 3, 2, 3), False),
        ((0, 3, 0, 3), (3, 4, 3, 4), False),
        ((0, 4, 0, 4), (4, 5, 4, 5), False),
        ((0, 5, 0, 5), (5, 7, 5, 9), False),
        ((5, 6, 6, 9), (6, 7, 5, 6), True),
    ]


def test_an_inside_out_order_has_no_binary_node():
    assert examples([("abcd", "ABCD", [(0, 1), (1, 3), (2, 0), (3, 2)])], "tree") == []


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_each_junction_gives_the_examples_that_its_strategy_names(strategy):
    pairs = random_pairs(5, 60)
    found, junctions = examples(pairs, strategy), all_junctions(pairs)
    wanted = {corner: min(len(each), 3 if strategy == "combo" else 1) for corner, each in junctions.items()}
    assert len(found) == len(set(found)) == sum(wanted.values())

    def size(example):
        return sum(block[3] - block[2] for block in example[:2])

    for corner, possible in junctions.items():
        chosen = set(map(size, possible.intersection(found)))
        assert len(possible.intersection(found)) == wanted[corner]
        small, large, inverted = min(map(size, possible)), max(map(size, possible)), corner[2]
        required = {
            "strINV": {large if inverted else small},
            "STRinv": {small if inverted else large},
            "combo": {small, large},
        }
        assert chosen >= required.get(strategy, set())


def test_a_subclass_with_a_loss_of_its_own_gets_whole_examples_and_learns_alike(tmp_path):
    class Reading(BoundaryWordReordering):
        def loss(self, examples):
            assert len(examples.left) == len(examples.right)
            return super().loss(examples)

    corpus, words = aligned(random_pairs(0, 60))
    config = BoundaryWordConfig(training=TrainingConfig(epochs=2, batch_size=32))
    plain, reading = BoundaryWordReordering(config, words), Reading(config, words)
    for feature in (plain, reading):
        feature.fit(TrainingData(corpus, tmp_path, CPU, None))
    assert plain.head.weights[0].any()
    torch.testing.assert_close(reading.state_dict(), plain.state_dict(), atol=0, rtol=0)
