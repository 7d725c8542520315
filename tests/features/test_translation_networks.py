"""Proposals and the joint model, each against a plain reckoning."""

import math
import random
from dataclasses import replace
from itertools import product

import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.contract.derivations import Derivations
from lmsmt.contract.inputs import Source
from lmsmt.contract.prefixes import Reader
from lmsmt.corpus.vocabulary import END
from lmsmt.features.translation.joint.network import affiliations
from lmsmt.features.translation.proposals.beam import beam_search
from lmsmt.features.translation.proposals.copies import with_copies
from tests.helpers import CPU, aligned, fitted_feature

LEARNS = {
    "hidden": 32,
    "layers": 1,
    "dropout": 0,
    "training": {"epochs": 25, "patience": 25, "batch_size": 32, "learning_rate": 0.01},
}


def shifted_pairs():
    """Each word is translated by its successor in the source, and the last by Z."""
    draw = random.Random(0)
    sources = [draw.choices("abc", k=draw.randint(2, 4)) for _ in range(300)]
    return [
        (each, [*map(str.upper, each[1:]), "Z"], [(at, at) for at in range(len(each))]) for each in sources
    ]


@pytest.mark.parametrize("architecture", ["recurrent", "transformer"])
def test_a_network_learns_to_translate_alone(architecture, tmp_path):
    corpus, vocabularies = aligned(shifted_pairs())
    settings = {**LEARNS, "architecture": architecture}
    network = fitted_feature("encoder_decoder", settings, corpus, vocabularies, tmp_path)
    source = Source.encode([list("abc"), list("cb")], vocabularies, CPU)
    with torch.inference_mode():
        reader = Reader(network, source)
        sentence, text = beam_search(reader, source.words.lengths, torch.zeros(2, dtype=torch.bool), 4)
        ended = text.appended(END)
        scores = ended.sum(reader.score(reader.states_before(sentence, ended), ended.values))[:, 0]
    assert sentence.bincount().tolist() == [4, 4]
    best = [source.strings(text)[scores.masked_fill(sentence != row, -math.inf).argmax()] for row in (0, 1)]
    assert best == [tuple("BCZ"), tuple("BZ")]


@pytest.mark.parametrize("seed", range(20))
def test_each_word_that_must_be_copied_is_copied_once(seed):
    draw = random.Random(seed)
    sources, texts = (
        [draw.choices([0, 0, 0, 1, 7, 8], k=draw.randint(1, 6)) for _ in range(9)] for _ in range(2)
    )
    kinds, copies = (
        Ragged.from_lists(texts),
        Ragged.from_lists([100 + at for at in range(len(each))] for each in sources),
    )
    written = kinds.with_values(torch.tensor([50, 0, *range(2, 9)])[kinds.values])
    text, origins = with_copies(Ragged.from_lists(sources), copies, written, kinds.values)
    for source, before, words, places in zip(
        sources, texts, text.tolist(), text.with_values(origins).tolist(), strict=True
    ):
        assert sorted(at for at in places if at >= 0) == [at for at, kind in enumerate(source) if kind]
        assert [word for word, at in zip(words, places, strict=True) if at < 0] == [50] * before.count(0)
        assert all(word in (100 + at, source[at]) for word, at in zip(words, places, strict=True) if at >= 0)


def test_a_word_without_a_link_goes_with_the_next_that_has_one():
    pairs = [("abc", "VWXYZ", [(2, 1), (0, 3), (1, 3)]), ("ab", "VW", []), ("ab", "V", [(1, 0)])]
    assert affiliations(aligned(pairs)[0]).tolist() == [5, 4, 1, 0, 1, 1, 1, 2]


def test_phrase_selection_learns_from_the_context_and_normalises_itself(tmp_path):
    corpus, vocabularies = aligned(shifted_pairs())
    feature = fitted_feature("phrase_selection", LEARNS, corpus, vocabularies, tmp_path)
    source, rows = Source.encode([list("ab"), list("ac")], vocabularies, CPU), list(product((0, 1), "BC"))
    words, links = (
        vocabularies.target.encode([word] for _, word in rows),
        Ragged.from_lists([[(0, 0)]] * 4, 2),
    )
    options = Derivations.of_text(source, torch.tensor([row for row, _ in rows]), words, links).rules
    values = feature.score_rules(feature.prepare(source), replace(options, end=options.start + 1))
    assert values[:, 0].exp().tolist() == pytest.approx([1, 0, 0, 1], abs=0.35)
