"""The features of words and links, against loops over their definitions."""

import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import torch

from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.features import Source, TrainingData
from lmsmt.features.held_out_decoding import HeldOutDecoding, JudgedList
from lmsmt.search.options import find_options
from lmsmt.search.texts import Texts
from lmsmt.system.features import FeaturePlan
from tests.helpers import (
    CPU,
    aligned,
    nodes,
    plain_held_out_decoding,
    random_decoder,
    random_pairs,
    random_sentences,
)


def link_probabilities(pairs):
    """Functions of a word and a given word, for source and for target words. None is the null word."""
    counts = Counter()
    for source, target, links in pairs:
        counts.update((source[i], target[j]) for i, j in links)
        counts.update((word, None) for i, word in enumerate(source) if all(i != a for a, _ in links))
        counts.update((None, word) for j, word in enumerate(target) if all(j != b for _, b in links))

    def total(side, word):
        return sum(count for pair, count in counts.items() if pair[side] == word)

    return lambda f, e: counts[f, e] / total(1, e), lambda e, f: counts[f, e] / total(0, f)


def test_lexicon_features_follow_their_equations(tmp_path):
    features = {"local_lexicon": {}, "insertions_deletions": {"threshold": 0.22}}
    decoder = random_decoder(3, features, tmp_path)
    of_source, of_target = link_probabilities(random_pairs(3, 150))
    sentences = [source for source, _, _ in random_pairs(4, 12, longest=4)]
    seen = np.zeros(2)
    for sentence, found in zip(sentences, decoder.decode(sentences, 5, trees=True), strict=True):
        for each in found:
            leaves = [node for node in nodes(each.tree) if not node.children]
            source = [[of_source(f, e) for e in (*leaf.target, None)] for leaf in leaves for f in leaf.source]
            target = [[of_target(e, f) for f in (*leaf.source, None)] for leaf in leaves for e in leaf.target]
            expected = [sum(math.log(sum(row)) for row in side) for side in (source, target)]
            assert each.features["local_lexicon"] == pytest.approx(expected, abs=1e-3)
            inserted = sum(max(of_target(e, f) for f in (*sentence, None)) < 0.22 for e in each.words)
            assert each.features["insertions_deletions"] == [inserted, sum(max(row) < 0.22 for row in source)]
            seen += each.features["insertions_deletions"]
    assert seen.all()


def test_sparse_slots_stand_for_the_indicators(tmp_path):
    decoder = random_decoder(3, {"phrase_scores": {}, "sparse_words": {}}, tmp_path)
    sentences = [[word for word in each if word in "abcde"] or ["a"] for each in random_sentences(0, 20, 6)]
    lists = decoder.decode(sentences, 4)
    texts = Texts.encode(sentences, lists, decoder.vocabularies, CPU)
    slots = decoder.features["sparse_words"].active_slots(texts.source, texts.derivations).tolist()
    indicators = [
        [
            *(("pair", sentence[i], each.words[j]) for i, j in each.links),
            *(
                ("insertion", word, inserted)
                for j, inserted in enumerate(each.words)
                if all(j != b for _, b in each.links)
                for word in sentence
            ),
            *pairwise(["<s>", *each.words, "</s>"]),
        ]
        for sentence, found in zip(sentences, lists, strict=True)
        for each in found
    ]

    def overlaps(rows):
        counts = list(map(Counter, rows))
        return [[sum(a[key] * b[key] for key in a) for b in counts] for a in counts]

    assert overlaps(slots) == overlaps(indicators)
    assert any(each[0] == "insertion" for row in indicators for each in row)


def test_the_additive_network_learns_a_choice_that_depends_on_the_next_word(tmp_path):
    corpus, words = aligned(random_pairs(0, 150))
    decoder = plain_held_out_decoding(corpus, words, 0).decoder
    sentences = [["a", "b"], ["a", "c"]]

    class Lists(HeldOutDecoding):
        """X is right for a before b, and Y before c."""

        def first(self, count):
            return self

        def lists(self, size, trees):
            for tokens, found, right in zip(
                sentences, decoder.decode(sentences, 300, trees), "XY", strict=True
            ):
                split = [each for each in found if each.tree.children]
                quality = np.array([float(each.tree.children[0].target == (right,)) for each in split])
                yield from [JudgedList(tokens, split, quality)] * 20

    training = {"batch_size": 32, "l2": 0.0, "learning_rate": 0.02}
    feature = FeaturePlan.parse("additive", {"training": training}).create(words)
    feature.fit(
        TrainingData(corpus, tmp_path, CPU, Tokenizer("en"), rehearse=lambda _: Lists(decoder, sentences, []))
    )
    source = Source.encode(sentences, words, CPU)
    options = find_options(source, decoder.table, 100)
    options = options[torch.nonzero(options.end == 1)[:, 0]]
    scores = feature.score_rules(source, options)[:, 0]
    best = [int(scores.masked_fill(options.sentence != row, -torch.inf).argmax()) for row in range(2)]
    assert words.target.decode(options.target.words[torch.tensor(best)]) == [["X"], ["Y"]]
