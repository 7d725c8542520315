import sys
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import pytest
import torch

from lmsmt import LmsmtError, System
from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.features import Feature, MergeFeature
from lmsmt.rescoring.ranking import Reranker
from lmsmt.search.chart.cells import Cells
from lmsmt.search.chart.pop_limits import PopLimits
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.search.forest.hypergraph import Steps
from lmsmt.search.forest.nbest import _keep_distinct, _Strings
from lmsmt.search.pieces import cut
from tests.brute_force import enumerate_translations
from tests.helpers import BASELINE, nodes, random_decoder, random_sentences, searching, weighted_total


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return random_decoder(0, {name: {} for name in BASELINE}, tmp_path_factory.mktemp("decoder"), beam=8)


def with_feature(decoder, kind, weight):
    extra = kind(None, decoder.vocabularies)
    return replace(
        decoder, features={**decoder.features, "extra": extra}, weights={**decoder.weights, "extra": [weight]}
    )


@pytest.mark.parametrize(
    ("seed", "max_inversion", "longest"), [(1, None, 4), (2, None, 4), (3, 2, 5), (4, 0, 6)]
)
def test_without_pruning_the_lists_equal_brute_force(seed, max_inversion, longest, tmp_path):
    search = {"beam": 700, "candidates": 20_000, "options": 2, "max_inversion": max_inversion}
    search["marginal_threshold"] = None
    decoder = random_decoder(seed, {name: {} for name in BASELINE}, tmp_path, **search)
    sentences = random_sentences(seed, 12, longest)
    lists = {size: decoder.decode(sentences, size) for size in (1, 7, 2000)}
    assert max(map(len, lists[2000])) > 50
    for index, sentence in enumerate(sentences):
        expected = enumerate_translations(decoder, sentence, tmp_path)
        for size, found in lists.items():
            translations = found[index]
            assert len({each.words for each in translations}) == len(translations)
            best = sorted(expected.values(), reverse=True)[:size]
            assert [each.score for each in translations] == pytest.approx(best, abs=1e-3)
            for each in translations:
                assert each.score == pytest.approx(expected[each.words], abs=1e-3)
                assert each.score == pytest.approx(weighted_total(decoder.weights, each.features), abs=1e-3)


def test_a_word_id_and_a_hypothesis_number_cannot_be_mistaken_for_each_other():
    heads, words = torch.tensor([5, 9]), Ragged.from_lists([[9], [5]])
    strings = _Strings(Steps(*[heads] * 5), heads, torch.zeros(2), hash_rows(words), heads)
    assert len(_keep_distinct(strings, 10)) == 2


def test_a_short_list_is_the_start_of_a_long_one(decoder):
    sentences = random_sentences(0, 20, 12)
    for best, short, long in zip(*(decoder.decode(sentences, size) for size in (1, 20, 300)), strict=True):
        assert best[0] == long[0]
        assert [each.score for each in short] == pytest.approx([each.score for each in long[:20]], abs=1e-4)


@pytest.mark.parametrize(("nbest", "platform"), [(1, "darwin"), (20, sys.platform)])
def test_batches_order_and_threads_change_nothing(decoder, nbest, platform, monkeypatch):
    sentences = random_sentences(1, 24, 25)
    together = decoder.decode(sentences, nbest, trees=True)
    assert [decoder.decode([each], nbest, trees=True)[0] for each in sentences] == together
    monkeypatch.setattr("lmsmt.search.decoder._MUCH_WORK", 0)
    monkeypatch.setattr("lmsmt.base.parallel.workers.sys", SimpleNamespace(platform=platform))
    assert (
        replace(searching(decoder, memory=1), threads=2).decode(sentences[::-1], nbest, trees=True)[::-1]
        == together
    )


@pytest.mark.parametrize("limit", [0, 3, 8])
def test_trees_and_links_fit_the_sentence_and_the_limit(decoder, limit):
    sentences = random_sentences(2, 15, 14)
    eager = replace(searching(decoder, max_inversion=limit), weights={**decoder.weights, "distortion": [3.0]})
    widest = 0
    for sentence, found in zip(sentences, eager.decode(sentences, 5, trees=True), strict=True):
        for each in found:
            assert (each.tree.source, each.tree.target) == (tuple(sentence), each.words)
            widest = max([widest, *(len(node.source) for node in nodes(each.tree) if node.inverted)])
            for at, word in enumerate(sentence):
                if word in "qX":
                    assert [each.words[j] for i, j in each.links if i == at] == [word]
    assert widest == limit


@pytest.mark.parametrize("narrow", [{"beam": 1}, {"candidates": 1}, {"threshold": 0.0}])
def test_each_kind_of_pruning_costs_score(decoder, narrow):
    sentences = random_sentences(3, 30, 10)
    wide = searching(decoder, beam=50, candidates=200)
    scores = [
        sum(found[0].score for found in each.decode(sentences)) for each in (searching(wide, **narrow), wide)
    ]
    assert scores[0] < scores[1] - 0.1


def test_a_span_gets_a_share_of_the_candidates_by_its_rank_among_those_that_overlap_it():
    sentences = Ragged.from_lists([[3] * 9, [3] * 7])
    cells = Cells(sentences, None, 1)
    outside, rows = torch.randn(len(cells)), cells.of_width(3)
    spans, best = cells.spans[rows], torch.randn(rows.stop - rows.start)
    found = PopLimits(cells.spans, sentences, outside, SearchConfig(candidates=60)).candidates(rows, 3, best)
    rivals = list(zip(spans.sentence, spans.start, best + outside[rows], strict=True))
    ranks = [
        1 + sum(other == sentence and abs(at - start) < 3 and score > own for other, at, score in rivals)
        for sentence, start, own in rivals
    ]
    assert found.tolist() == [60 // rank for rank in ranks] and max(ranks) > 3


def test_long_sentences_are_cut_at_the_best_punctuation():
    assert ["".join(piece) for piece in cut("ab.c,defg,hijklmno", 6)] == [
        "ab.",
        "c,",
        "defg,",
        "hijklm",
        "no",
    ]


def test_pieces_are_joined_into_whole_translations(decoder):
    sentence = list("abc,dqe.abcde,ab")
    (found,) = searching(decoder, max_length=6).decode([sentence], 10, trees=True)
    best_pieces = [each[0].words for each in decoder.decode(cut(sentence, 6))]
    assert found[0].words == sum(best_pieces, ())
    assert len({each.words for each in found}) == 10
    assert all(a.score >= b.score for a, b in pairwise(found))
    for each in found:
        assert each.score == pytest.approx(weighted_total(decoder.weights, each.features), abs=1e-3)
        assert each.tree.source == tuple(sentence) and (5, each.words.index("q")) in each.links


def test_empty_unknown_and_overlong_sentences(decoder):
    (empty,), (unknown,) = decoder.decode([[], ["q", "r"]])
    assert (empty.words, sorted(unknown.words), unknown.copied) == ((), ["q", "r"], 2)
    assert decoder.decode([]) == []
    with pytest.raises(LmsmtError, match="Sentence 2 has 10001 tokens"):
        decoder.decode([["a"], ["a"] * 10_001])


def test_a_feature_of_whole_derivations_reranks_the_list(decoder):
    class OddLength(Feature):
        def score_derivations(self, context, derivations):
            return (derivations.words.lengths % 2).float()[:, None]

    sentences = random_sentences(4, 20, 8)
    both = with_feature(decoder, OddLength, 2.0)
    reranked = System(None, None, both, Reranker(both.weights)).decode(sentences, 1)
    for (found,), plain in zip(reranked, decoder.decode(sentences, decoder.config.rescore), strict=True):
        assert found.score == pytest.approx(
            max(each.score + 2 * (len(each.words) % 2) for each in plain), abs=1e-4
        )


@pytest.mark.parametrize(("value", "columns"), [(torch.nan, 1), (-torch.inf, 1), (torch.inf, 1), (0.0, 2)])
def test_bad_values_are_refused_by_the_name_of_their_feature(decoder, value, columns):
    class Broken(MergeFeature):
        def score_merges(self, context, merges):
            return torch.full((len(merges), columns), value)

    with pytest.raises(LmsmtError, match="feature 'extra'"):
        with_feature(decoder, Broken, 1.0).decode([list("abcd")], 3)


def test_a_batch_that_runs_out_of_memory_is_split(decoder, monkeypatch):
    sentences = random_sentences(5, 11, 6)
    expected, decode_batch = decoder.decode(sentences), Decoder.decode_batch

    def cramped(self, batch, *arguments):
        if sum(map(len, batch)) > 8:
            raise torch.OutOfMemoryError
        return decode_batch(self, batch, *arguments)

    monkeypatch.setattr(Decoder, "decode_batch", cramped)
    assert decoder.decode(sentences) == expected
    with pytest.raises(LmsmtError, match=r"One sentence .*search\.beam"):
        decoder.decode([["a"] * 9])
