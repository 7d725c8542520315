"""The stack searches against enumeration, and prefix features against whole sentences."""

from dataclasses import replace
from itertools import permutations, product

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.base.tensors import kernels
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Merges, Source
from lmsmt.contract.placement import Search
from lmsmt.contract.scorer import Scorer
from lmsmt.features.language.recurrent import RecurrentLanguageModel
from lmsmt.search.config import StackConfig
from lmsmt.search.options import find_options
from lmsmt.search.texts import Texts
from tests.brute_force import enumerate_translations
from tests.gpu.stand_in import any_gpu, on_gpu, stand_in_gpu
from tests.helpers import (
    BASELINE,
    CPU,
    TINY,
    nodes,
    parsed,
    random_decoder,
    random_sentences,
    searching,
    weighted_total,
)

SEQUENTIAL = ["phrase_scores", "word_count", "unknown_words", "lm", "backward_lm", "jump_width"]
SEQUENTIAL += ["lexicalized_reordering"]
STEPPING = {
    "recurrent_lm": TINY,
    "backward": {"type": "recurrent_lm", "backward": True, "layers": 2, **TINY},
    "left_to_right": {"type": "encoder_decoder", **TINY},
    "right_to_left": {"type": "encoder_decoder", "direction": "right_to_left", "lexicon": 2, **TINY},
    "transformer": {"type": "encoder_decoder", "architecture": "transformer", **TINY},
    "recurrent_tuples": {"context": True, **TINY},
    "whole": {"type": "recurrent_tuples", "form": "whole", **TINY},
    "factored": {"type": "recurrent_tuples", "form": "factored", **TINY},
    "two_neighbor": {"model": 4, "training": {"epochs": 2}},
}
OTHERS = {"joint_model": TINY, "phrase_selection": TINY, "proposals": {"beam": 3, "max_length": 2}}
WIDE = {"beam": 20_000, "candidates": 200_000, "prefixes": 20_000}
ORDERS = ["forest", "monotone", "skip", "itg", "free"]
DIRECTIONS = ["left_to_right", "right_to_left"]


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    features = {name: {} for name in [*BASELINE, *SEQUENTIAL]} | STEPPING | OTHERS
    return random_decoder(
        1, features, tmp_path_factory.mktemp("decoder"), options=2, max_inversion=None, beam=4
    )


def using(decoder, names, **stack):
    features = {name: decoder.features[name] for name in names}
    return searching(replace(decoder, features=features), stack=StackConfig(**stack))


def is_itg(order):
    stack = []
    for low in order:
        high = low
        while stack and (stack[-1][1] + 1 == low or high + 1 == stack[-1][0]):
            low, high = min(low, stack[-1][0]), max(high, stack.pop()[1])
        stack.append((low, high))
    return len(stack) == 1


def is_allowed(order, skips, ranks):
    """`ranks` are the places of the phrases in the source, in the order in which they are read."""
    waiting = max(sum(later < rank for later in ranks[at:]) for at, rank in enumerate(ranks))
    return {"free": True, "itg": is_itg(ranks), "forest": is_itg(ranks), "skip": waiting <= skips}.get(
        order, not waiting
    )


def enumerate_orders(decoder, sentence):
    """Each string's best total, over all sequences of options that the order allows, scored from scratch."""
    source, stack = Source.encode([sentence], decoder.vocabularies, CPU), decoder.config.stack
    options = find_options(source, decoder.table, decoder.config.options)
    spans = list(zip(options.start.tolist(), options.end.tolist(), strict=True))

    def coverings(start):
        if start == len(sentence):
            return [[]]
        return [
            [row, *rest] for row, (low, high) in enumerate(spans) if low == start for rest in coverings(high)
        ]

    def as_read(ranks):
        return (
            [len(ranks) - 1 - each for each in ranks[::-1]] if stack.direction == "right_to_left" else ranks
        )

    sequences = [
        [rows[rank] for rank in ranks]
        for rows in coverings(0)
        for ranks in permutations(range(len(rows)))
        if is_allowed(stack.order, stack.skips, as_read(ranks))
    ]
    owner = torch.tensor([number for number, rows in enumerate(sequences) for _ in rows])
    rules, none = options[torch.tensor([row for rows in sequences for row in rows])], owner[:0]
    merges = Merges(none, none, none, none, none.bool())
    found = Derivations(owner.new_zeros(len(sequences)), rules, owner, merges, none, none.view(0, 3))
    values, best = Scorer(decoder.features, decoder.weights, source).from_scratch(found), {}
    totals = sum(each @ torch.tensor(decoder.weights[name]) for name, each in values.items())
    for words, total in zip(source.strings(found.words), totals.tolist(), strict=True):
        best[words] = max(total, best.get(words, total))
    return best


def assert_lists_equal(lists, expected, weights):
    weights = {name: weights[name] for name in lists[0][0].features}
    for found, best in zip(lists, expected, strict=True):
        assert [each.score for each in found] == pytest.approx(sorted(best.values())[::-1][:300], abs=2e-3)
        for each in found:
            assert each.score == pytest.approx(best[each.words], abs=2e-3)
            assert each.score == pytest.approx(weighted_total(weights, each.features), abs=2e-3)


@pytest.mark.parametrize(
    ("order", "skips", "counts"),
    [
        ("monotone", 1, [1, 1, 1]),
        ("skip", 1, [8, 16, 32]),
        ("skip", 2, [18, 54, 162]),
        ("itg", 1, [22, 90, 394]),
        ("forest", 1, [22, 90, 394]),
        ("free", 1, [24, 120, 720]),
    ],
)
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_each_constraint_admits_the_known_number_of_orders(everything, order, skips, counts, direction):
    decoder = using(everything, ["word_count"], order=order, skips=skips, direction=direction, **WIDE)
    lists = decoder.decode([list("mnop"), list("mnopq"), list("mnopqr")], 1000, trees=True)
    assert list(map(len, lists)) == counts
    for each in lists[2]:
        assert (each.tree.source, each.tree.target) == (tuple("mnopqr"), each.words)
        assert (len(nodes(each.tree)) == 11) == is_itg([ord(word) for word in each.words])


@pytest.mark.parametrize(("order", "direction"), list(product(ORDERS, DIRECTIONS)))
def test_without_pruning_each_search_equals_enumeration(everything, order, direction):
    names = [*SEQUENTIAL, "joint_model", direction]
    decoder = searching(
        using(everything, names, order=order, direction=direction, **WIDE), beam=700, candidates=20_000
    )
    sentences = random_sentences(2, 8, 4)
    with torch.inference_mode():
        expected = [enumerate_orders(decoder, sentence) for sentence in sentences]
    assert max(map(len, expected)) > 10
    assert_lists_equal(decoder.decode(sentences, 300), expected, decoder.weights)


@pytest.mark.parametrize(("limit", "direction"), [(None, "right_to_left"), (3, "left_to_right")])
def test_the_forest_search_has_the_charts_features_and_trees(everything, limit, direction, tmp_path):
    decoder = using(everything, BASELINE, order="forest", direction=direction, **WIDE)
    decoder = searching(decoder, beam=700, candidates=20_000, max_inversion=limit)
    sentences = random_sentences(3, 8, 4)
    expected = [enumerate_translations(decoder, sentence, tmp_path) for sentence in sentences]
    assert_lists_equal(decoder.decode(sentences, 300), expected, decoder.weights)


@pytest.mark.parametrize(("limit", "direction"), list(product([None, 0, 3], DIRECTIONS)))
@pytest.mark.slow
def test_shift_and_reduce_equals_the_chart_where_the_tree_does_not_matter(everything, limit, direction):
    chart = searching(
        using(everything, [*SEQUENTIAL, "flat"]), beam=3000, candidates=50_000, max_inversion=limit
    )
    stack = searching(chart, stack=StackConfig("itg", direction, **WIDE))
    sentences = random_sentences(4, 8, 5)
    expected = [{each.words: each.score for each in found} for found in chart.decode(sentences, 400)]
    assert_lists_equal(stack.decode(sentences, 300), expected, chart.weights)


@pytest.mark.parametrize(("order", "direction"), list(product(["forest", "itg"], DIRECTIONS)))
def test_with_pruning_and_every_kind_of_feature_the_totals_are_right(everything, order, direction):
    decoder = using(everything, everything.features, order=order, direction=direction)
    if direction == "right_to_left":
        decoder = using(decoder, decoder.features.keys() - {"proposals"}, order=order, direction=direction)
    weights = {name: decoder.weights[name] for name in decoder.searched}
    sentences = parsed(random_sentences(5, 10, 12))
    for sentence, found in zip(sentences, decoder.decode(sentences, 5, trees=True), strict=True):
        for each in found:
            assert each.score == pytest.approx(weighted_total(weights, each.features), abs=5e-3)
            assert (each.tree.source, each.tree.target) == (tuple(sentence), each.words)
            assert each.words.count("q") == sentence.count("q") and each.copied >= sentence.count("q")


@pytest.mark.parametrize("name", STEPPING)
def test_steps_give_what_whole_sentences_give(everything, name):
    feature, sentences = everything.features[name], parsed(random_sentences(6, 12, 9))
    texts = Texts.encode(
        sentences, using(everything, BASELINE).decode(sentences, 6), everything.vocabularies, CPU
    )
    whole, steps = (
        Scorer({name: feature}, everything.weights, texts.source, search).from_scratch(texts.derivations)[
            name
        ]
        for search in (Search(), Search("forest", feature.direction))
    )
    torch.testing.assert_close(steps, whole, atol=1e-3, rtol=1e-4)
    assert whole.std(0).max() > 0.1


def test_no_prefix_is_read_twice(everything, monkeypatch):
    def next_states(self, context, states, rows, symbols):
        read.extend(zip(rows.tolist(), symbols.tolist(), strict=True))
        return real(self, context, states, rows, symbols)

    read, real = [], RecurrentLanguageModel.next_states
    monkeypatch.setattr(RecurrentLanguageModel, "next_states", next_states)
    using(everything, [*BASELINE, "recurrent_lm"], order="forest").decode(random_sentences(7, 5, 10), 20)
    assert len(set(read)) == len(read) > 50


@pytest.mark.parametrize("order", ["skip", "itg", "free"])
def test_nothing_moves_across_punctuation_and_a_narrow_search_still_ends(everything, order):
    decoder = searching(
        using(everything, ["jump_width"], order=order, beam=1, candidates=9), punctuation=True
    )
    decoder = replace(searching(decoder, max_inversion=4), weights={"jump_width": [-1.0]})
    ((found,),) = decoder.decode([list("mno,pqrstuvw")])
    assert found.words[3] == "," and sorted(found.words[:3]) == list("mno") != list(found.words[:3])
    assert sorted(found.words[4:]) == list("pqrstuvw")


@pytest.mark.parametrize("order", ORDERS)
def test_batches_and_kernels_change_nothing(everything, order):
    decoder, sentences = using(everything, SEQUENTIAL, order=order), random_sentences(8, 6, 12)
    together = decoder.decode(sentences, 5)
    kernels.load()
    assert [decoder.decode([each], 5)[0] for each in sentences] == together


@pytest.mark.parametrize("order", ["forest", "skip", "itg", "free"])
def test_on_a_gpu_the_work_does_not_grow_with_the_batch(everything, order):
    names = [
        *SEQUENTIAL,
        "left_to_right",
        "recurrent_tuples",
        *["transformer", "two_neighbor", *OTHERS] * (order == "forest"),
    ]
    decoder, sentences = using(everything, names, order=order), parsed(random_sentences(9, 2, 5))
    expected, counts = decoder.decode(sentences, 3), []
    with any_gpu():
        found = on_gpu(decoder).decode(sentences, 3)
    with stand_in_gpu() as gpu:
        decoder = on_gpu(decoder)
        decoder.decode(sentences, 3)
        for copies in (1, 10):
            gpu.counts.clear()
            decoder.decode_batch(sentences * copies, 3)
            counts.append(gpu.counts["kernels"])
    assert [each[0].score for each in found] == pytest.approx([each[0].score for each in expected], abs=1e-3)
    assert 0 < counts[1] < 1.1 * counts[0]


def test_a_feature_that_a_search_cannot_apply_is_refused_by_name(everything):
    with pytest.raises(LmsmtError, match=r"flat scores the merges .*order=free"):
        using(everything, ["lm", "flat"], order="free").decode([["a"]])
    with pytest.raises(LmsmtError, match="proposals needs the network 'left_to_right'"):
        using(everything, ["left_to_right", "proposals"]).decode([["a"]])


def test_forced_decoding_adds_the_prefix_features_to_its_totals(everything):
    decoder, sentences = (
        using(everything, [*BASELINE, "left_to_right"], order="forest"),
        random_sentences(1, 5, 5),
    )
    best = [found[0] for found in decoder.decode(sentences)]
    forced = decoder.force(sentences, [each.words for each in best])
    assert [each.score for each in forced] == pytest.approx([each.score for each in best], abs=0.3)
    for each in forced:
        assert each.score == pytest.approx(
            weighted_total({n: decoder.weights[n] for n in each.features}, each.features), abs=1e-3
        )


@pytest.mark.parametrize("order", ["forest", "itg"])
def test_a_list_may_be_longer_than_the_prefixes_of_a_bin(everything, order):
    decoder = using(everything, [*BASELINE, "recurrent_lm"], order=order, prefixes=4)
    lists = searching(decoder, final_factor=1).decode([list("abcabcab"), list("cabbacca")], 8)
    assert [len({each.words for each in found}) for found in lists] == [8, 8]
