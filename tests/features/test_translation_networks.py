"""The encoder-decoder, its proposals and the joint model, each against a plain reckoning."""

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
from lmsmt.corpus.bitext import Bitext
from lmsmt.corpus.vocabulary import END
from lmsmt.features.translation.joint.network import affiliations
from lmsmt.features.translation.proposals.beam import beam_search
from lmsmt.features.translation.proposals.copies import with_copies
from lmsmt.training.layers.lexicon import Lexicon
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


def rare_word_pairs():
    """Pairs of words that are translated one by one. Each stands in about ten, too few for a vector."""
    draw = random.Random(0)
    sources = [[f"w{each}" for each in draw.sample(range(60), draw.randint(1, 3))] for _ in range(300)]
    return [(each, [*map(str.upper, each)], [(at, at) for at in range(len(each))]) for each in sources]


def scores_of(network, vocabularies, pairs):
    sources, targets = zip(*pairs, strict=True)
    corpus = Bitext(vocabularies.source.encode(sources), vocabularies.target.encode(targets))
    with torch.inference_mode():
        return network(network.extract_examples(corpus))[:, 0].tolist()


@pytest.mark.parametrize("direction", ["left_to_right", "right_to_left", "target_to_source"])
def test_a_lexicon_translates_the_words_that_the_network_cannot_tell_apart(direction, tmp_path):
    corpus, vocabularies = aligned(rare_word_pairs())
    settings = {**LEARNS, "min_count": 50, "direction": direction, "lexicon": 2}
    network = fitted_feature("encoder_decoder", settings, corpus, vocabularies, tmp_path)
    pairs = [(["w1", "w2"], ["W1", "W2"]), (["w1", "w2"], ["W2", "W1"]), (["w1", "w2"], ["W3", "W4"])]
    right, swapped, wrong = scores_of(network, vocabularies, pairs)
    assert right > -1.5 and right > swapped + 2 and right > wrong + 4


@pytest.mark.parametrize("architecture", ["recurrent", "transformer"])
def test_with_a_lexicon_the_steps_are_a_distribution_and_add_up_to_the_whole(architecture, tmp_path):
    corpus, vocabularies = aligned(shifted_pairs())
    training = {"epochs": 1, "mixed_precision": False}
    settings = {**LEARNS, "architecture": architecture, "layers": 2, "lexicon": 2, "training": training}
    network = fitted_feature("encoder_decoder", settings, corpus, vocabularies, tmp_path)
    pairs, sentence = [(list("abc"), list("BCZ")), (list("cq"), list("AZ"))], torch.arange(2)
    source = Source.encode([each for each, _ in pairs], vocabularies, CPU)
    text = vocabularies.target.encode(each for _, each in pairs).appended(END)
    with torch.inference_mode():
        reader = Reader(network, source)
        states = reader.states_before(sentence, text)
        totals = text.sum(reader.score(states, text.values))[:, 0]
        scores, words = network.likely_words(reader.states, states, 99, torch.ones_like(states).bool())
        each = reader.score(states.repeat_interleave(words.shape[1]), words.flatten())
    assert totals.tolist() == pytest.approx(scores_of(network, vocabularies, pairs), abs=1e-4)
    assert each.flatten().tolist() == pytest.approx(scores.flatten().tolist(), abs=1e-4)
    assert scores.exp().sum(1).tolist() == pytest.approx([1] * len(states), abs=1e-4)


def test_a_lexicon_keeps_the_commonest_translations_and_leaves_one_link_out_in_training():
    lexicon, stored = Lexicon(2), Lexicon(2)
    lexicon.count_links(torch.tensor([5, 5, 5, 5, 5, 5, 6]), torch.tensor([7, 8, 8, 8, 9, 9, 7]))
    stored.load_state_dict(lexicon.state_dict())
    given, words = torch.tensor([[5, 6, 4]]), torch.tensor([[7, 8, 9]])
    seen = [[0, 1 / 2, 0], [3 / 7, 0, 0], [2 / 7, 0, 0]]
    assert torch.allclose(stored.eval()(given).of(words), torch.tensor([seen]))
    left_out = [[0, 0, 0], [2 / 6, 0, 0], [1 / 6, 0, 0]]
    assert torch.allclose(stored.train()(given).of(words), torch.tensor([left_out]))


@pytest.mark.parametrize("lexicon", [0, 2])
def test_the_text_is_aligned_only_for_a_network_with_a_lexicon(lexicon, tmp_path, lmsmt):
    options = f"features.encoder_decoder={{hidden:8,lexicon:{lexicon}}}", "training.epochs=1", "threads=1"
    log = lmsmt("train", "feature=encoder_decoder", "data=toy", f"out={tmp_path}", *options).err
    assert ("alignment: building" in log) == bool(lexicon)
