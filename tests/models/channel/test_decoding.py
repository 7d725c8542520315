"""Decoding with the channel models, from either end and from both."""

from dataclasses import replace
from math import log

import pytest

from lmsmt.base.tensors import Ragged
from lmsmt.search.config import SearchConfig, StackConfig
from lmsmt.search.decoder import Decoder
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.align.links import AlignedBitext
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.helpers import (
    CPU,
    aligned,
    fitted_feature,
    lines_of,
    random_decoder,
    random_sentences,
    searching,
    weighted_total,
)

SMALL = {"iterations": 1, "classes": 3, "translations": 2, "insertions": 1, "max_length": 2}
DIRECTIONS = ["left_to_right", "right_to_left", "both"]


@pytest.fixture(scope="module", params=["model4", "chunks"])
def decoder(request, tmp_path_factory):
    features = {"channel": {"type": request.param, **SMALL}, "lm": {"order": 3}, "word_count": {}}
    decoder = random_decoder(1, features, tmp_path_factory.mktemp("decoder"), max_inversion=None)
    return replace(decoder, weights={name: list(map(abs, each)) for name, each in decoder.weights.items()})


@pytest.mark.slow
def test_unpruned_all_directions_and_the_chart_find_the_same(decoder):
    sentences = random_sentences(2, 10, 3)  # Every order of three words is an ITG's.
    chart = searching(decoder, beam=3000, candidates=100_000, focus=False).decode(sentences, 3)
    longer = [*sentences, list("abcd"), list("eqad")]
    found = [
        searching(decoder, stack=StackConfig("free", each, 20_000, 300_000)).decode(longer, 3)
        for each in DIRECTIONS
    ]
    for lists in found:
        assert [each[0].score for each in lists] == pytest.approx(
            [each[0].score for each in found[0]], abs=1e-3
        )
        assert [each[0].score for each in lists[:10]] == pytest.approx(
            [each[0].score for each in chart], abs=1e-3
        )


@pytest.mark.parametrize(
    "stack",
    [
        *(StackConfig("free", each, 30) for each in DIRECTIONS),
        StackConfig("free", "both", 1),
        StackConfig("free", "both", 8, merge_words=True),
    ],
)
def test_totals_are_those_of_the_model(decoder, stack):
    sentences, feature = random_sentences(3, 15, 8), decoder.features["channel"]
    lists = searching(decoder, stack=stack).decode(sentences, 5, trees=True)
    for sentence, found in zip(sentences, lists, strict=True):
        assert found and len({each.words for each in found}) == len(found)
        for each in found:
            assert each.score == pytest.approx(weighted_total(decoder.weights, each.features), abs=1e-3)
            assert each.tree.source == tuple(sentence) and each.words.count("q") == sentence.count("q")
            if feature.size == 2:  # Links are all that Model 4 hides.
                words = decoder.vocabularies
                pair = AlignedBitext(
                    words.source.encode([sentence]),
                    words.target.encode([each.words]),
                    Ragged.from_lists([each.links], 2),
                )
                assert float(feature.model(feature.model.from_links(pair))) == pytest.approx(
                    sum(each.features["channel"]), abs=1e-2
                )


def test_a_seen_chunk_earns_its_bonus_for_each_further_word(tmp_path):
    features = {"chunks": {**SMALL, "max_length": 3}}
    decoder = replace(random_decoder(1, features, tmp_path), weights={"chunks": [0.0, 0.0, 1.0]})
    seen, words = decoder.features["chunks"]._proposer.statistics.seen, decoder.vocabularies.source.words
    short = {source: max(counts.values()) for source, counts in seen.items() if len(source) <= 2}
    found = decoder.decode([[words[each] for each in source] for source in short], 1)
    assert {len(source) for source in short} == {1, 2}
    assert [each[0].score for each in found] == pytest.approx(
        [log(1 + count) * (len(source) - 1) for source, count in short.items()]
    )


def test_a_stored_model_proposes_the_same(decoder, tmp_path):
    feature, sentences = decoder.features["channel"], random_sentences(4, 10, 6)
    feature.save(tmp_path)
    loaded = FeaturePlan(
        "channel", "chunks" if feature.size == 3 else "model4", feature.config, False
    ).create(decoder.vocabularies)
    loaded.load(tmp_path)
    assert replace(decoder, features=decoder.features | {"channel": loaded}).decode(
        sentences, 3
    ) == decoder.decode(sentences, 3)


@pytest.mark.parametrize("recipe", ["model4", "chunks"])
@pytest.mark.slow
def test_the_recipes_translate_the_toy_language(lmsmt, toy, tmp_path, recipe):
    options = [
        f"features.{recipe}.iterations=1",
        f"features.{recipe}.classes=12",
        "search.stack.direction=both",
    ]
    lmsmt(
        "run",
        "data=toy",
        "data.every=4",
        f"recipe={recipe}",
        f"out={tmp_path}",
        "tuning.rounds=0",
        "threads=1",
        *options,
    )
    assert sum(map(str.__eq__, lines_of(tmp_path / "test.out"), lines_of(toy / "test.en"))) > 20


def test_two_halves_that_share_their_open_word_are_merged(tmp_path):
    """Figure 5a of Watanabe and Sumita (2002). With a beam of one, neither half tries the word for both."""
    pairs = [(["a"], ["X"], [(0, 0)]), (["b"], ["X"], [(0, 0)]), (["a", "b"], ["X"], [(0, 0), (1, 0)])]
    corpus, words = aligned(pairs)
    features = {
        name: fitted_feature(name, {}, corpus, words, tmp_path) for name in ("word_count", "jump_width")
    }
    decoder = Decoder(
        build_phrase_table(corpus, PhraseConfig()),
        words,
        features,
        {"word_count": [1.0], "jump_width": [-1.0]},
        SearchConfig(),
        CPU,
    )
    for merges, expected in ((False, ["X X"]), (True, ["X X", "X"])):
        stack = StackConfig("free", "both", beam=1, candidates=1, merge_words=merges)
        (found,) = searching(decoder, stack=stack).decode([["a", "b"]], 5)
        assert [" ".join(each.words) for each in found] == expected
    assert found[1].links == [(0, 0), (1, 0)] and found[1].score == pytest.approx(1)
