"""The language models beyond the forward n-gram model, against their definitions."""

import math
import random
from collections import Counter
from itertools import pairwise

import pytest

from lmsmt.tables.lm.arpa import LOG_10, write_arpa
from lmsmt.tables.lm.exchange import induce_classes
from lmsmt.tables.lm.kneser_ney import estimate
from tests.helpers import random_decoder, random_pairs, random_sentences

TRAINING = [target for _, target, _ in random_pairs(0, 150)]  # What `random_decoder(0, ...)` learns from.


def decode_with(settings, directory):
    decoder = random_decoder(0, {"phrase_scores": {}, "tested": settings}, directory, beam=5)
    found = [each for translations in decoder.decode(random_sentences(0, 20, 9), 5) for each in translations]
    return (
        decoder.features["tested"],
        [each.words for each in found],
        [each.features["tested"][0] for each in found],
    )


def kenlm_scores(training, order, sentences, directory):
    write_arpa(directory / "oracle.arpa", estimate(training, order))
    oracle = pytest.importorskip("kenlm").Model(str(directory / "oracle.arpa"))
    return pytest.approx([LOG_10 * oracle.score(" ".join(words)) for words in sentences], abs=1e-3)


def test_the_backward_model_is_a_model_of_reversed_text(tmp_path):
    _, translations, values = decode_with({"type": "backward_lm", "order": 3}, tmp_path)
    assert values == kenlm_scores(
        [words[::-1] for words in TRAINING], 3, [words[::-1] for words in translations], tmp_path
    )


def test_the_class_model_is_a_model_of_class_sequences(tmp_path):
    feature, translations, values = decode_with({"type": "class_lm", "order": 4, "classes": 2}, tmp_path)
    training, found = (
        [[feature.class_of.get(word, "none") for word in words] for words in text]
        for text in (TRAINING, translations)
    )
    assert set(feature.class_of.values()) == {"0", "1"} and values == kenlm_scores(
        training, 4, found, tmp_path
    )


def test_triggers_add_the_positive_information_of_frequent_distant_pairs(tmp_path):
    def distant(words):
        return [(words[k], words[i]) for i in range(len(words)) for k in range(i - 1)]

    counts = Counter(pair for words in TRAINING for pair in distant(words))

    def information(pair):
        first, second = (
            sum(n for other, n in counts.items() if other[side] == pair[side]) for side in (0, 1)
        )
        return max(0, math.log(counts[pair] * counts.total() / (first * second))) if counts[pair] >= 24 else 0

    _, translations, values = decode_with({"type": "triggers", "distance": 2, "min_count": 24}, tmp_path)
    assert any(values) and values == pytest.approx(
        [sum(map(information, distant(words))) for words in translations], abs=1e-4
    )


def test_the_exchange_algorithm_finds_parts_of_speech():
    draw, groups = random.Random(0), ["ab", "cdefg", "hij"]
    classes = induce_classes(
        [[draw.choice(groups[n]) for n in (0, 1, 2, 0, 1)] for _ in range(300)], 3, passes=10
    )
    assert {"".join(sorted(word for word in classes if classes[word] == n)) for n in range(3)} == set(groups)


def test_no_single_move_improves_the_classes():
    sentences = random_sentences(0, 60, 8)

    def likelihood(classes):
        bigrams = Counter(
            pair for words in sentences for pair in pairwise([None, *map(classes.get, words), None])
        )
        sizes = Counter(first for first, _ in bigrams.elements())
        return sum(n * math.log(n / sizes[first] / sizes[second]) for (first, second), n in bigrams.items())

    classes = induce_classes(sentences, 3, passes=50)
    assert all(
        likelihood({**classes, word: n}) <= likelihood(classes) + 1e-5 for word in classes for n in range(3)
    )
