"""The neural features, against their definitions and on languages that they must be able to learn."""

import math
import random
from itertools import combinations, product

import pytest
import torch
from torch import nn

from lmsmt.corpus.vocabulary import END
from lmsmt.features import Merges, Ragged, Source
from lmsmt.features.networks.pair_scores import NO_LABEL
from lmsmt.features.reordering.neural import EITHER, KEPT, SWAPPED
from lmsmt.training.layers import symbols
from lmsmt.training.layers.config import NetworkConfig
from lmsmt.training.layers.recurrent import TwoWayRecurrence
from tests.helpers import CPU, TINY, aligned, fitted_feature, random_pairs

LEARNING = {
    "hidden": 32,
    "layers": 1,
    "dropout": 0.0,
    "training": {"epochs": 6, "batch_size": 32, "learning_rate": 0.01, "held_out": 0.05},
}


def verb_final_pairs(seed, count):
    """The word e ends the source and starts the target. All else keeps its order."""
    draw = random.Random(seed)
    sources = ([*draw.choices("abcd", k=draw.randint(2, 4)), "e"] for _ in range(count))
    return [
        (
            words,
            [word.upper() for word in words[-1:] + words[:-1]],
            [(i, (i + 1) % len(words)) for i in range(len(words))],
        )
        for words in sources
    ]


def test_the_banded_softmax_is_a_distribution_over_all_symbols_of_the_text(monkeypatch):
    monkeypatch.setattr(symbols, "_BANDS", (2, 4, 7, 2**62))
    keys = torch.tensor([-5, 9, 2**60, 3, 4, 5, 6, 7, 8]).repeat_interleave(
        torch.tensor([9, 8, 7, 6, 5, 4, 3, 1, 1])
    )
    inventory = symbols.Symbols(8, min_count=2)
    inventory.survey(keys)
    nn.init.normal_(inventory.band_vectors)
    ids = inventory.find(keys.unique_consecutive())
    assert ids.tolist() == [1, 2, 3, 4, 5, 6, 7, 0, 0]
    assert inventory.find(torch.tensor([-6, 2**61])).tolist() == [0, 0]
    scores = inventory.log_probability(torch.randn(1, 8).expand(len(ids), -1), ids)
    assert scores.exp().sum().item() == pytest.approx(1, abs=1e-5)


def test_two_way_recurrence_equals_torchs_on_packed_sequences():
    layer, lengths, states = (
        TwoWayRecurrence(NetworkConfig(hidden=8)).eval(),
        torch.tensor([5, 2, 1]),
        torch.randn(3, 5, 8),
    )
    oracle = nn.LSTM(8, 4, batch_first=True, bidirectional=True)
    oracle.load_state_dict(
        layer.ahead.state_dict() | {f"{k}_reverse": v for k, v in layer.back.state_dict().items()}
    )
    packed = nn.utils.rnn.pack_padded_sequence(layer.norm(states), lengths, batch_first=True)
    expected = states + nn.utils.rnn.pad_packed_sequence(oracle(packed)[0], batch_first=True)[0]
    real = torch.arange(5) < lengths[:, None]
    torch.testing.assert_close(layer(states, lengths)[real], expected[real])


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("recurrent_lm", {}),
        ("recurrent_lm", {"backward": True}),
        ("encoder_decoder", {}),
        ("encoder_decoder", {"direction": "right_to_left", "lexicon": 2}),
    ],
)
def test_the_probabilities_of_all_translations_add_up_to_one(name, options, tmp_path):
    """A model that saw the word which it predicts would give more."""
    draw = random.Random(0)
    pairs = [(["a"], draw.choices("XY", k=draw.randint(1, 2)), [(0, 0)]) for _ in range(400)]
    corpus, words = aligned(pairs)
    feature = fitted_feature(name, {**LEARNING, **options}, corpus, words, tmp_path)
    texts = [each for length in range(7) for each in product("XY", repeat=length)]
    sides = words.source.encode([["a"]] * len(texts)), words.target.encode(texts)
    values = feature(feature.extract_examples(type(corpus)(*sides, sides[0])))
    assert 0.97 < values.exp().sum().item() < 1.0001


@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            ("encoder_decoder", {"direction": each})
            for each in ("left_to_right", "right_to_left", "target_to_source")
        ),
        *(("recurrent_tuples", {"form": each}) for each in ("whole", "factored", "words")),
    ],
)
def test_a_translation_model_prefers_the_right_words(name, options, tmp_path):
    right = verb_final_pairs(1, 50)
    swap = {"A": "B", "B": "C", "C": "D", "D": "A"}
    wrong = [(source, [*target[:-1], swap[target[-1]]], links) for source, target, links in right]
    corpus, words = aligned([*right, *wrong, *verb_final_pairs(0, 600)])
    feature = fitted_feature(name, {**LEARNING, **options}, corpus[100:], words, tmp_path)
    of_right, of_wrong = feature.loss(feature.extract_examples(corpus[:100])).view(2, -1)
    assert (of_right < of_wrong).float().mean() > 0.9


def test_labels_follow_their_definitions(tmp_path):
    pairs = random_pairs(2, 60, longest=7)
    corpus, words = aligned(pairs)
    order, blocks = (
        fitted_feature(name, TINY, corpus, words, tmp_path / name).labels(corpus)
        for name in ("neural_reordering", "neural_bracketing")
    )
    expected_order, expected_blocks = torch.full((2, *order.shape), NO_LABEL)
    for row, (source, _, links) in enumerate(pairs):
        places = [[j for i, j in links if i == word] for word in range(len(source))]
        for a, b in combinations(range(len(source)), 2):
            lead = sum(places[b]) * len(places[a]) - sum(places[a]) * len(places[b])
            expected_order[row, a, b] = KEPT if lead > 0 else SWAPPED if lead < 0 else EITHER
        for start, end in combinations(range(len(source) + 1), 2):
            inside = [j for i, j in links if start <= i < end]
            expected_blocks[row, start, end] = bool(inside) and all(
                start <= i < end for i, j in links if min(inside) <= j <= max(inside)
            )
    assert torch.equal(order, expected_order) and torch.equal(blocks, expected_blocks)


def test_a_merge_gets_the_sum_over_the_word_pairs_that_it_orders(tmp_path):
    corpus, words = aligned(random_pairs(0, 60))
    feature = fitted_feature("neural_reordering", TINY, corpus, words, tmp_path)
    source = Source.encode([list("abcdeab"), list("eaq")], words, CPU)
    rows = [
        (sentence, *cuts, inverted)
        for sentence, tokens in enumerate(source.tokens)
        for cuts in combinations(range(len(tokens) + 1), 3)
        for inverted in (False, True)
    ]
    found = feature.score_merges(feature.prepare(source), Merges(*map(torch.tensor, zip(*rows, strict=True))))
    alone = [feature(source.words[row : row + 1])[0].exp().tolist() for row in range(2)]
    for (sentence, start, split, end, inverted), values in zip(rows, found.tolist(), strict=True):
        table = alone[sentence][KEPT if inverted else SWAPPED]
        wrong = [table[a][b] for a in range(start, split) for b in range(split, end)]
        assert values == pytest.approx([sum(math.log(1 - p) for p in wrong), -sum(wrong)], abs=1e-4)


def test_the_source_models_learn_where_the_verb_goes(tmp_path):
    corpus, words = aligned(verb_final_pairs(0, 600))
    source = Source.encode([list("abce")], words, CPU)

    def scores(name, *rows):
        feature = fitted_feature(name, LEARNING, corpus, words, tmp_path / name)
        merges = Merges(*map(torch.tensor, zip(*rows, strict=True)))
        return feature.score_merges(feature.prepare(source), merges)[:, 0].exp().tolist()

    merges = (0, 0, 3, 4, True), (0, 0, 3, 4, False), (0, 0, 1, 3, False), (0, 0, 1, 3, True)
    assert scores("neural_reordering", *merges) == pytest.approx([1, 0, 1, 0], abs=0.1)
    assert scores("neural_bracketing", (0, 1, 2, 3, False), (0, 2, 3, 4, True)) == pytest.approx(
        [1, 0], abs=0.1
    )


def test_appending_and_unpadding():
    rows = Ragged.from_lists([[5, 6], [], [7]]).appended(END)
    assert rows.tolist() == [[5, 6, END], [END], [7, END]]
    assert torch.equal(rows.unpadded(rows.padded()), rows.values)
