"""Translation units, and aligning new text as a corpus is aligned."""

from itertools import combinations

import pytest

from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.tables.align.imitation import ImitatingAligner
from lmsmt.tables.align.units import cut_into_units
from tests.helpers import CPU, aligned, random_pairs


def units_of(pairs, single_words=False, source_order=False):
    corpus, words = aligned(pairs)
    units = cut_into_units(corpus, single_words, source_order)
    found = [[] for _ in pairs]
    sides = map(Vocabulary.decode, (words.source, words.target), units.words(corpus))
    for sentence, source, target in zip(units.sentence.tolist(), *sides, strict=True):
        found[sentence].append(f"{' '.join(source)}/{' '.join(target)}")
    return found


def by_definition(source, target, links, single_words):
    """Boxes are [source start, source end, target start, target end]."""
    if single_words:
        links = [(i, j) for i, j in links if i == min(a for a, b in links if b == j)]
    boxes = [[i, i + 1, j, j + 1] for i, j in links]
    while not single_words and (
        overlapping := [
            (a, b)
            for a, b in combinations(boxes, 2)
            if any(a[k] < b[k + 1] and b[k] < a[k + 1] for k in (0, 2))
        ]
    ):
        a, b = overlapping[0]
        boxes.remove(a)
        boxes.remove(b)
        boxes.append([min(a[0], b[0]), max(a[1], b[1]), min(a[2], b[2]), max(a[3], b[3])])
    boxes += [[0, 0, j, j + 1] for j in range(len(target)) if not any(c <= j < d for _, _, c, d in boxes)]
    boxes.sort(key=lambda box: box[2])
    for i in range(len(source)):
        if not any(a <= i < b for a, b, _, _ in boxes):
            after = max((at + 1 for at, (a, b, _, _) in enumerate(boxes) if a <= i - 1 < b), default=0)
            boxes.insert(after, [i, i + 1, 0, 0])
    return [f"{' '.join(source[a:b])}/{' '.join(target[c:d])}" for a, b, c, d in boxes]


def test_the_example_of_wu_watanabe_and_hori():
    source = ["african", "american", "musicians", "and", "composers", "were", "interviewed"]
    target = ["les", "musiciens", "afro-américains", "et", "compositeurs", "ont", "été", "interrogés"]
    links = [(0, 2), (1, 2), (2, 0), (2, 1), (3, 3), (4, 4), (5, 5), (5, 6), (6, 6), (6, 7)]
    expected = [
        "musicians/les musiciens",
        "african american/afro-américains",
        "and/et",
        "composers/compositeurs",
        "were interviewed/ont été interrogés",
    ]
    assert units_of([(source, target, links)]) == [expected]
    assert units_of([(source, target, links)], source_order=True) == [[*expected[1::-1], *expected[2:]]]
    (words,) = units_of([(source, target, links)], single_words=True)
    assert words[:4] == ["musicians/les", "musicians/musiciens", "african/afro-américains", "american/"]


@pytest.mark.parametrize("single_words", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_units_follow_their_definition(seed, single_words):
    pairs = [*random_pairs(seed, 200, longest=9), (["a"], [], []), (["a", "b"], ["X"], [])]
    assert units_of(pairs, single_words) == [by_definition(*pair, single_words) for pair in pairs]


def test_a_batch_without_any_link_or_target_word():
    assert units_of([(["a", "b"], [], [])]) == [["a/", "b/"]]
    assert units_of([(["a", "b"], [], [])], True, True) == [["a/", "b/"]]


def test_new_pairs_are_aligned_as_the_corpus_is():
    def mirrored(words):
        target = [word.upper() for word in reversed(words)]
        return words, target, [(i, len(words) - 1 - i) for i in range(len(words))]

    corpus, words = aligned([mirrored(source) for source, _, _ in random_pairs(0, 200)])
    # Only the jumps can tell the repeated words apart, and q is unknown.
    source, target, links = zip(mirrored(list("abab")), mirrored(list("cqd")), strict=True)
    aligner = ImitatingAligner(corpus, words, CPU)
    found = aligner(Bitext(words.source.encode(source), words.target.encode(target))).tolist()
    assert [list(map(tuple, each)) for each in found] == list(links)
