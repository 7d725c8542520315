"""The search reads the very sequence of tuples that a whole pair is cut into."""

import random

import pytest

from lmsmt.features.translation.tuples.sequence import Tuples
from tests.helpers import aligned, random_pairs


def joined(pairs, order):
    """One pair of the phrase `pairs`, whose translations stand in `order`."""
    source, target, links, starts = [], [], [], []
    for words, _, _ in pairs:
        starts.append(len(source))
        source += words
    for row in order:
        links += [(starts[row] + i, len(target) + j) for i, j in pairs[row][2]]
        target += pairs[row][1]
    return source, target, sorted(links)


@pytest.mark.parametrize("form", ["whole", "words"])
@pytest.mark.parametrize("keeps_unlinked", [False, True])
def test_only_with_unlinked_words_apart_do_phrase_boundaries_not_matter(form, keeps_unlinked):
    agreements = []
    for seed in range(60):
        pairs, order = random_pairs(seed, 3), random.Random(seed).sample(range(3), 3)
        corpus, _ = aligned([joined(pairs, order), *(pairs[row] for row in order)])
        whole, *parts = Tuples.cut(corpus, form, "target", keeps_unlinked).whole.tolist()
        agreements.append(whole == [key for part in parts for key in part])
    assert all(agreements) != keeps_unlinked
