"""What must hold for every registered feature."""

from dataclasses import replace

import pytest

from lmsmt.contract.placement import place
from lmsmt.features import LearntFeature, SparseFeature, StateFeature
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.rescoring.scoring import add_features
from lmsmt.search.forest.translation import Translation
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.lm.arpa import write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from tests.helpers import (
    CLASSIFIERS,
    CPU,
    FEW_EPOCHS,
    FEW_TOPICS,
    INDUCED,
    NETWORKS,
    TINY,
    parsed,
    random_decoder,
    random_pairs,
    random_sentences,
    weighted_total,
    write,
)
from tests.tiny_models import KINDS_OF_FEATURES, tiny_model

SMALL = (
    {
        "triggers": {"distance": 2, "min_count": 2},
        "topics": FEW_TOPICS,
        "expected_errors": {"model": FEW_EPOCHS},
        "contrasted_errors": {"model": FEW_EPOCHS},
        "class_lm": {"classes": 3},
        "kenlm": {"path": "lm.arpa"},
        "glossary": {"path": "terms"},
        **{name: {"model": tiny_model(kind)} for name, kind in KINDS_OF_FEATURES.items()},
        "insertions_deletions": {"threshold": 0.17},
        "additive": {"nbest": 8, "training": {"epochs": 1}},
    }
    | INDUCED
    | dict.fromkeys(NETWORKS, TINY)
    | dict.fromkeys(CLASSIFIERS, FEW_EPOCHS)
)
TESTED_ELSEWHERE = {
    "proposals",
    "backtracking",
    "example_distance",
    "model4",
    "chunks",
    "transliteration",
    "gap_counts",
}  # They need another search or table.
VARIANTS = [
    *({"type": name, **SMALL.get(name, {})} for name in sorted(FEATURE_TYPES.keys() - TESTED_ELSEWHERE)),
    {"type": "boundary_words", "head": "neural", "extractor": "combo"},
    {"type": "boundary_words", "collocations": True},
    {"type": "lm", "order": 1},
    {"type": "character_lm", "order": 2},
    {"type": "class_lm", "classes": 3, "emissions": True},
    {"type": "lm", "storage": "succinct", "compress": True},
    {"type": "neural_reordering", "pretrained": {"model": tiny_model("encoder")}, **TINY},
    {"type": "phrase_selection", "pretrained": {"model": tiny_model("encoder"), "tuned_layers": 1}, **TINY},
    {"type": "itg_tree", "grammar": "linguistic", "parser": "sxlex2", "iterations": 1},
    {"type": "itg_posteriors", "grammar": "linguistic", "brackets": True, "iterations": 1},
    {"type": "preordering", "parses": True, "tau": 1, **INDUCED["preordering"]},
    {"type": "expected_errors", "model": {"name": "neural", **TINY}},
    {"type": "argument_reordering", "target_templates": False, "head": "neural", **FEW_EPOCHS},
    {"type": "syntax_driven_bracketing", "binary": False, "templates": ["path"], **FEW_EPOCHS},
    {"type": "lexicalized_bracketing", "model": "penalty", "markov_order": 1, **FEW_EPOCHS},
    {"type": "two_neighbor", "model": 1, "anchors": "frequency", "frequent": 4, **FEW_EPOCHS},
    {"type": "two_neighbor", "tags": ["VERB", "NOUN", "ADP"], "head": "neural", **FEW_EPOCHS},
    {"type": "two_neighbor", "model": 4, **FEW_EPOCHS},
    {"type": "sparse_words", "templates": ["insertions"], "slots": 7},
    {"type": "recurrent_tuples", "form": "whole", "side": "source", **TINY},
    {"type": "recurrent_tuples", "context": True, **TINY},
    {"type": "kenlm", "path": "lm.arpa", "rescore_only": True},
]


@pytest.mark.parametrize("max_inversion", [3, None])
@pytest.mark.parametrize("settings", VARIANTS, ids=lambda settings: "-".join(map(str, settings.values())))
def test_the_search_accumulates_what_scoring_from_scratch_gives(
    settings, max_inversion, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_arpa("lm.arpa", estimate([target for _, target, _ in random_pairs(0, 200)], 4))
    write(tmp_path / "terms", "q\tnew V", "a q\tW")
    features = {"phrase_scores": {}, "tested": settings}
    decoder = random_decoder(7, features, tmp_path, beam=6, max_inversion=max_inversion)
    sentences = parsed(random_sentences(7, 25, 10))
    lists = decoder.decode(sentences, 15)
    translations = [each for found in lists for each in found]
    assert len({tuple(each.features["tested"]) for each in translations}) > 1
    weights = {
        name: decoder.weights[name] for name, each in decoder.features.items() if place(each).is_searched
    }
    for each in translations:
        assert each.score == pytest.approx(weighted_total(weights, each.features), abs=1e-3)

    if isinstance(decoder.features["tested"], LearntFeature | SparseFeature):
        decoder.features["tested"].save(tmp_path)
        restored = FeaturePlan.parse("tested", settings).create(decoder.vocabularies)
        restored.load(tmp_path)
        assert (
            replace(decoder, features={**decoder.features, "tested": restored.eval()}).decode(sentences, 15)
            == lists
        )


@pytest.mark.parametrize("name", ["lm", "backward_lm", "boundary_words"])
def test_replaying_the_states_gives_what_reading_the_words_gives(name, tmp_path, monkeypatch):
    decoder = random_decoder(3, {"phrase_scores": {}, name: {}}, tmp_path, beam=6, max_inversion=3)
    sentences = random_sentences(3, 20, 10)
    expected = [each.features[name][0] for found in decoder.decode(sentences, 10) for each in found]
    monkeypatch.setattr(type(decoder.features[name]), "score_derivations", StateFeature.score_derivations)
    replayed = [each.features[name][0] for found in decoder.decode(sentences, 10) for each in found]
    assert replayed == pytest.approx(expected, abs=1e-3) and len(set(expected)) > 20
    assert decoder.decode([["a"]])[0][0].features[name]  # It has no merge at all.


@pytest.mark.parametrize("settings", VARIANTS, ids=lambda settings: "-".join(map(str, settings.values())))
@pytest.mark.slow
def test_a_feature_of_text_needs_no_derivation_and_no_particular_batch(settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_arpa("lm.arpa", estimate([target for _, target, _ in random_pairs(0, 200)], 4))
    write(tmp_path / "terms", "q\tnew V", "a q\tW")
    decoder = random_decoder(7, {"phrase_scores": {}, "tested": settings}, tmp_path, beam=6)
    sentences = parsed(random_sentences(8, 6, 10))
    lists = decoder.decode(sentences, 5)
    empty = Translation((), 0.0, {}, [])
    for sentence, found in zip(sentences, lists, strict=True):
        if place(decoder.features["tested"]).scores_text:
            bare = [empty, *(replace(each, features={}) for each in found)]
            (_, *again), (nothing,) = add_features(
                [sentence, []], [bare, [empty]], {"tested": decoder.features["tested"]}, CPU
            )
            assert not any(nothing.features["tested"])
        else:
            (again,) = decoder.decode([sentence], 5)
        assert again[0].features["tested"] == pytest.approx(found[0].features["tested"], abs=1e-3)
        assert again[-1].features["tested"] == pytest.approx(found[-1].features["tested"], abs=1e-3)
