"""Two-neighbor orientation, against the paper's example and against plain loops."""

import math
import random
from itertools import combinations, product

import pytest
import torch

from lmsmt.base.tensors import Ragged, pick
from lmsmt.contract.prefixes import Reader
from lmsmt.features import Derivations, Merges, Options, Source, Translations
from lmsmt.features.reordering.two_neighbor.anchors import (
    MONOTONE_ADJACENT,
    MONOTONE_GAP,
    NO_NEIGHBOR,
    REVERSE_ADJACENT,
    REVERSE_GAP,
    find_anchors,
)
from lmsmt.features.reordering.two_neighbor.partial import WAITING, sides_of
from lmsmt.features.reordering.two_neighbor.templates import Words
from tests.brute_force import is_block
from tests.helpers import CPU, FEW_EPOCHS, aligned, fitted_feature, random_pairs

DE = 7
FIGURE_1 = [1, 2, 11, 10, 8, 9, DE, 5, 6, 3, 4]  # The source word of each target word, counted from 1.


def around_de(target, first=1, last=11):
    """Each side's orientation and maximal span, in the pair of the source words `first` to `last`."""
    target = [word for word in target if word is None or first <= word <= last]
    links = [(word - first, at) for at, word in enumerate(target) if word]
    pairs, _ = aligned([(["f"] * (last - first + 1), ["e"] * len(target), links)])
    found = find_anchors(pairs, pairs.source.positions == DE - first)
    return (
        (int(found.left.orientation), DE - int(found.left.length), DE - 1),
        (int(found.right.orientation), DE + 1, DE + int(found.right.length)),
    )


def test_figure_1():
    assert around_de(FIGURE_1) == ((REVERSE_ADJACENT, 3, 6), (REVERSE_ADJACENT, 8, 11))


@pytest.mark.parametrize(
    ("side", "edge", "expected"),
    [
        (0, 6, REVERSE_GAP),
        (0, 5, REVERSE_ADJACENT),
        (1, 8, REVERSE_GAP),
        (1, 9, REVERSE_ADJACENT),
        (1, 10, REVERSE_ADJACENT),
    ],
)
def test_the_smaller_neighbors_of_figure_1(side, edge, expected):
    """Each is made maximal by moving the source words beyond it to the other side of the anchor."""
    beyond = range(1, edge) if side == 0 else range(edge + 1, 12)
    kept = [word for word in range(1, 12) if word not in beyond]
    order = [*kept, *beyond] if side == 0 else [*beyond, *kept]
    pairs, _ = aligned([(order, FIGURE_1, [(order.index(word), at) for at, word in enumerate(FIGURE_1)])])
    found = find_anchors(pairs, pairs.source.positions == order.index(DE))
    neighbor = (found.left, found.right)[side]
    assert (int(neighbor.orientation), int(neighbor.length)) == (expected, abs(edge - DE))


def test_table_3():
    """The left span grows from line 5 to line 7, and the orientations stay. Table 1 gets another span."""
    target = [1, 2, 11, 10, None, 8, 9, DE, 5, 6, None, 3, 4, None]
    right = (REVERSE_ADJACENT, 8, 11)
    assert around_de(target, first=5) == ((REVERSE_ADJACENT, 5, 6), right)
    assert around_de(target, first=3) == around_de(target) == ((REVERSE_ADJACENT, 3, 6), right)
    assert around_de([11, 10, 8, 9, DE, 1, 2, 5, 6, 3, 4]) == ((REVERSE_ADJACENT, 1, 6), right)


def by_loops(length, links):
    """Each anchor's position, and the orientation and length of its two spans."""
    blocks = [span for span in combinations(range(length + 1), 2) if is_block(links, *span)]
    ranks = sorted({j for _, j in links})

    def targets(start, end):
        return sorted(ranks.index(j) for i, j in links if start <= i < end)

    def neighbor(spans, anchor):
        if not spans:
            return NO_NEIGHBOR, 0
        span = max(spans, key=lambda each: each[1] - each[0])
        early, late = (targets(*each) for each in sorted([span, anchor]))
        if early[0] < late[0]:
            return MONOTONE_ADJACENT if early[-1] + 1 == late[0] else MONOTONE_GAP, span[1] - span[0]
        return REVERSE_ADJACENT if late[-1] + 1 == early[0] else REVERSE_GAP, span[1] - span[0]

    return [
        (
            at,
            *neighbor([each for each in blocks if each[1] == at], (at, end)),
            *neighbor([each for each in blocks if each[0] == end], (at, end)),
        )
        for at, end in blocks
        if end == at + 1
    ]


def test_anchors_are_found_as_loops_find_them():
    pairs = random_pairs(0, 300, longest=8)
    corpus, _ = aligned(pairs)
    found = find_anchors(corpus, corpus.source.values >= 0)
    columns = [found.pair, found.position, *found.left.columns(), *found.right.columns()]
    expected = [
        [number, *each]
        for number, (source, _, links) in enumerate(pairs)
        for each in by_loops(len(source), links)
    ]
    assert torch.stack(columns, dim=1).tolist() == expected and len({row[2] for row in expected}) == 5


def test_the_anchors_beside_an_anchor_lie_in_its_sentence():
    corpus, words = aligned([(list("AbCdE"), ["x"], []), (list("fG"), ["x"], [])])
    ids = corpus.source.values
    is_anchor = torch.tensor([1, 0, 1, 0, 1, 0, 1]).bool()
    elements = Words(corpus.source, ids, ids, is_anchor).around(torch.tensor([0, 2, 4, 6]), ids[:4])
    assert [
        [words.source.words[each] for each in elements[name]] for name in ("previous.word", "next.word")
    ] == [
        ["<s>", "A", "C", "<s>"],
        ["C", "E", "</s>", "</s>"],
    ]


def test_model_4_has_the_relative_frequencies_of_the_spans(tmp_path):
    pairs = [(["a", "b", "c"], list("XYZ"), [(0, 0), (1, 1), (2, 2)])] * 300
    pairs += [(["a", "b", "b"], list("XYZ"), [(0, 0), (1, 1), (2, 2)])] * 100
    corpus, words = aligned(pairs)
    settings = {"model": 4, "anchors": "frequency", **FEW_EPOCHS}
    feature = fitted_feature("two_neighbor", settings, corpus, words, tmp_path)
    source = Source.encode([pairs[0][0]], words, CPU)
    text = Derivations.of_text(source, torch.tensor([0]), corpus.target[:1], corpus.links[:1])
    # The spans to the right of a and of b end with c three times in four.
    # Of the 500 spans to the left of b, 400 are a alone.
    expected = [2 * math.log(3 / 4), math.log(400 / 500)]
    assert feature.score_derivations(feature.prepare(source), text)[0, 2:].tolist() == pytest.approx(
        expected, abs=0.03
    )


@pytest.mark.parametrize(("model", "knows"), [(1, False), (2, True)])
def test_only_from_model_2_on_does_the_left_orientation_depend_on_the_right(tmp_path, model, knows):
    orders = [(0, 0), (1, 1), (2, 2)], [(0, 2), (1, 1), (2, 0)]
    corpus, words = aligned([(list("aba"), list("XYX"), links) for links in orders * 200])
    settings = {"model": model, "anchors": "frequency", "training": {"batch_size": 256}}
    feature = fitted_feature("two_neighbor", settings, corpus, words, tmp_path)
    right, left = (-feature.loss(feature.extract_examples(corpus[:2]))).exp().view(2, 2, 3)[:, :, 1]
    assert right.tolist() == pytest.approx([0.5, 0.5], abs=0.1)
    assert left.tolist() == pytest.approx([1.0, 1.0] if knows else [0.5, 0.5], abs=0.1)


def by_steps_and_whole(feature, sentence, cuts, order):
    """The values of the translation whose phrase pairs lie between `cuts`, in this `order`.

    Each pair is `order`'s number of it, its target words, and its links.
    """
    source = Source.encode([sentence], feature.vocabularies, CPU)
    starts, ends = (torch.tensor([cuts[at + side] for at, *_ in order]) for side in (0, 1))
    words, links = (
        Ragged.from_lists(each[1] for each in order),
        Ragged.from_lists((each[2] for each in order), 2),
    )
    target = Translations(words, links, torch.zeros(len(order), 4), 0 * starts)
    options, none = Options(0 * starts, starts, ends, torch.arange(len(order)), target), starts[:0]
    whole = Derivations.of_parts(
        torch.tensor([0]), options, 0 * starts, Merges(none, none, none, none, none.bool()), none
    )
    reader = Reader(feature, source)
    return reader, reader.score_derivations(whole), feature.score_derivations(feature.prepare(source), whole)


@pytest.fixture(scope="module")
def model_4(tmp_path_factory):
    settings = {"model": 4, "anchors": "frequency", **FEW_EPOCHS}
    return fitted_feature(
        "two_neighbor", settings, *aligned(random_pairs(0, 200)), tmp_path_factory.mktemp("model")
    )


def test_steps_add_up_to_the_value_of_the_whole_in_any_order_and_with_any_links(model_4):
    draw, values = random.Random(0), set()
    for _ in range(150):
        sentence = draw.choices("abcdq", k=draw.randint(1, 9))
        cuts = [0, *(at for at in range(1, len(sentence)) if draw.random() < 0.6), len(sentence)]
        order = []
        for at in sorted(range(len(cuts) - 1), key=lambda at: at + draw.gauss(0, 1.5)):
            words = draw.choices([3, 4, 5], k=draw.randint(1, 3))
            cells = list(product(range(cuts[at + 1] - cuts[at]), range(len(words))))
            order.append((at, words, sorted(draw.sample(cells, draw.randint(0, min(len(cells), 3))))))
        _, steps, whole = by_steps_and_whole(model_4, sentence, cuts, order)
        assert steps[0].tolist() == pytest.approx(whole[0].tolist(), abs=1e-3)
        values.add(whole.sum().item())
    assert len(values) > 60


def test_the_left_span_grows_step_by_step_as_in_table_3(model_4):
    order = [(word - 1, [3], [(0, 0)]) for word in FIGURE_1]
    reader, *_ = by_steps_and_whole(model_4, ["a"] * 11, range(12), order)
    sides = sides_of(reader.states, torch.full((len(reader.states),), 11))
    own = sides[pick(sides.position == DE - 1)]
    assert set(zip(own.right.orientation.tolist(), own.right.length.tolist(), strict=True)) == {
        (REVERSE_ADJACENT, 4)
    }
    lefts = list(dict.fromkeys(zip(own.left.orientation.tolist(), own.left.length.tolist(), strict=True)))
    assert lefts == [(WAITING, 0), (REVERSE_ADJACENT, 2), (REVERSE_ADJACENT, 4)]
