from collections import Counter
from itertools import product

import torch

from lmsmt.tables.phrases.orientations import count_orientations, orientation_keys
from tests.helpers import aligned, random_pairs


def test_orientations_are_counted_by_the_links_at_the_corners():
    pairs, expected = random_pairs(3, 60), Counter()
    corpus, vocabularies = aligned(pairs)
    for source, target, links in pairs:
        points = {*links, (-1, -1), (len(source), len(target))}
        for start, width, low, height in product(range(len(source)), (1, 2), range(len(target)), (1, 2)):
            end, high = start + width, low + height
            inside = [(start <= i < end, low <= j < high) for i, j in links]
            if (
                end > len(source)
                or high > len(target)
                or (True, True) not in inside
                or any(a != b for a, b in inside)
            ):
                continue
            ids = (
                vocabularies.source.encode([source[start:end]]),
                vocabularies.target.encode([target[low:high]]),
            )
            for side, (word, near, far) in enumerate([(low - 1, start - 1, end), (high, end, start - 1)]):
                kind = {(True, False): 0, (False, True): 1}.get(
                    ((near, word) in points, (far, word) in points), 2
                )
                expected[int(orientation_keys(*ids)), side, kind] += 1
    keys, counts = count_orientations(corpus, 2, True)
    counts = torch.cat([counts[..., :2], counts[..., 2:].sum(2, keepdim=True)], dim=2)
    assert {
        (int(keys[row]), *rest): int(counts[row, *rest]) for row, *rest in counts.nonzero().tolist()
    } == expected
