"""The succinct model against the paper's figures, the usual tables and KenLM."""

import random
from dataclasses import replace

import pytest
import torch

from lmsmt.base.tensors import kernels
from lmsmt.tables.lm import fragments
from lmsmt.tables.lm.arpa import LOG_10, read_arpa, write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from lmsmt.tables.lm.model import NgramModel
from lmsmt.tables.lm.succinct import SuccinctModel, values
from lmsmt.tables.lm.succinct.bits import Bits, Integers
from lmsmt.tables.lm.succinct.trie import ABSENT, Trie, children_of, has_children, words_of
from tests.helpers import random_decoder, random_sentences


def text(seed, count):
    draw = random.Random(seed)
    return [
        [str(int(draw.paretovariate(0.3)) % 600) for _ in range(draw.randint(1, 9))] for _ in range(count)
    ]


def test_the_papers_figures():
    shape = Bits.of([torch.tensor([bit == "0" for bit in "111011001011001001100"])])
    trie, eight = (
        Trie(shape, Integers.of([torch.arange(11)]), torch.tensor([0, 4, 10, 15])),
        torch.tensor([8]),
    )
    assert (int(trie.parent(eight)), int(trie.first_child(eight))) == (1, 13)
    coded = Integers.of([torch.tensor([52, 156]), torch.tensor([260, 364])])
    assert bytes(coded.data).hex(" ") == "34 9c 01 04 01 6c" and coded[torch.tensor([2, 0])].tolist() == [
        260,
        52,
    ]


def test_select_and_integers_on_random_input():
    flags, numbers = torch.rand(3000) < torch.rand(3000).cumsum(0).sin(), (2 ** (32 * torch.rand(999))).long()
    for bit in (0, 1):
        (places,) = (flags == bit).nonzero().T
        assert Bits.of(flags.split(77)).select(torch.arange(len(places)), bit).equal(places)
    assert Integers.of([numbers])[torch.arange(999)].equal(numbers)


def test_the_kernels_of_the_trie():
    trie = SuccinctModel.build(estimate(text(0, 2000), 4)).trie
    nodes, words = torch.arange(int(trie.levels[-1])), torch.randint(12, (int(trie.levels[-1]),))
    longer = nodes[int(trie.levels[1]) :]
    assert trie.levels[1] > 256 and children_of(
        trie, trie.parent(longer), words_of(trie, longer)[:, -1]
    ).equal(longer)

    def answers():
        return [children_of(trie, nodes - 1, words), has_children(trie, nodes - 1), words_of(trie, nodes)]

    plain = answers()
    assert kernels.load() and all(map(torch.equal, plain, answers())) and (plain[0] != ABSENT).any()


@pytest.mark.parametrize(("order", "compress"), [(1, False), (2, True), (5, False), (5, True)])
def test_a_file_gets_kenlms_scores_whole_and_in_pieces(order, compress, tmp_path, monkeypatch):
    monkeypatch.setattr(values, "_OPEN_BLOCKS", 2)
    write_arpa(path := tmp_path / "lm.arpa", estimate(text(0, 2000), order))
    SuccinctModel.build(read_arpa(path), compress=compress).save(tmp_path)
    model, oracle, sentences = (
        SuccinctModel.load(tmp_path),
        pytest.importorskip("kenlm").Model(str(path)),
        text(1, 200),
    )
    expected = [LOG_10 * oracle.score(" ".join(words)) for words in sentences]
    assert model(model.vocabulary.encode(sentences)).tolist() == pytest.approx(expected, abs=1e-4, rel=1e-6)

    long = [(words, score) for words, score in zip(sentences, expected, strict=True) if len(words) > 2]
    parts = [
        fragments.score_fragments(model, model.vocabulary.encode(words[part] for words, _ in long))
        for part in (slice(1), slice(1, 2), slice(2, None))
    ]
    totals, state = sum(scores for scores, _ in parts) + fragments.marker_gains(model), parts[1][1]
    for step in (
        lambda state: fragments.join_fragments(model, parts[0][1], state),
        lambda state: fragments.begin_sentence(model, state),
        lambda state: fragments.join_fragments(model, state, parts[2][1]),
        lambda state: fragments.begin_sentence(model, state),
        lambda state: fragments.end_sentence(model, state),
    ):
        gains, state = step(state)
        totals += gains
    assert totals.tolist() == pytest.approx([score for _, score in long], abs=1e-3)
    assert fragments.rest_costs(model, parts[2][1]).isfinite().all()


def test_missing_ngrams_are_filled_in_and_bytes_lose_little():
    model, sentences = estimate(text(0, 2000), 4), text(1, 200)
    model = replace(
        model,
        orders=[
            model.orders[0],
            model.orders[1][torch.arange(0, len(model.orders[1]), 2)],
            *model.orders[2:],
        ],
        links=None,
    )
    usual, exact, rough = (
        NgramModel.build(model),
        SuccinctModel.build(model),
        SuccinctModel.build(model, quantize=True),
    )
    again = NgramModel.build(exact.to_backoff_model())
    expected, *found = (each(each.vocabulary.encode(sentences)) for each in (usual, exact, again, rough))
    errors = [float((each - expected).abs().mean()) for each in found]
    assert max(errors[:2]) < 1e-4 < errors[2] < 0.1


def test_the_search_finds_the_same_with_either_storage(tmp_path):
    lists = [
        random_decoder(0, {"phrase_scores": {}, "lm": own, "backward_lm": own}, tmp_path, beam=200).decode(
            random_sentences(1, 8, 4), 5
        )
        for own in ({}, {"storage": "succinct"})
    ]
    usual, succinct = ([each.score for found in own for each in found] for own in lists)
    assert succinct == pytest.approx(usual, abs=1e-3)
