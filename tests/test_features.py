"""What must hold for every registered feature."""

from dataclasses import replace

import pytest

from lmsmt.features import LearntFeature
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.lm.arpa import write_arpa
from lmsmt.lm.kneser_ney import estimate
from lmsmt.pipeline.feature_stages import FeaturePlan
from tests.helpers import random_decoder, random_pairs, random_sentences, weighted_total

SMALL = {
    "triggers": {"distance": 2, "min_count": 2},
    "class_lm": {"classes": 3},
    "kenlm": {"path": "lm.arpa"},
}
VARIANTS = [
    *({"type": name, **SMALL.get(name, {})} for name in sorted(FEATURE_TYPES)),
    {"type": "boundary_words", "head": "neural", "extractor": "combo"},
    {"type": "boundary_words", "collocations": True},
    {"type": "lm", "order": 1},
    {"type": "kenlm", "path": "lm.arpa", "rescore_only": True},
]


@pytest.mark.parametrize("max_inversion", [3, None])
@pytest.mark.parametrize("settings", VARIANTS, ids=lambda settings: "-".join(map(str, settings.values())))
def test_the_search_accumulates_what_scoring_from_scratch_gives(
    settings, max_inversion, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    write_arpa("lm.arpa", estimate([target for _, target, _ in random_pairs(0, 200)], 4))
    features = {"phrase_scores": {}, "tested": settings}
    decoder = random_decoder(7, features, tmp_path, beam=6, max_inversion=max_inversion)
    sentences = random_sentences(7, 25, 10)
    lists = decoder.decode(sentences, 15)
    translations = [each for found in lists for each in found]
    assert len({tuple(each.features["tested"]) for each in translations}) > 1
    for each in translations:
        assert each.score == pytest.approx(weighted_total(decoder.weights, each.features), abs=1e-3)

    if isinstance(decoder.features["tested"], LearntFeature):
        decoder.features["tested"].save(tmp_path)
        restored = FeaturePlan.parse("tested", settings).create(decoder.vocabularies)
        restored.load(tmp_path)
        assert (
            replace(decoder, features={**decoder.features, "tested": restored.eval()}).decode(sentences, 15)
            == lists
        )
