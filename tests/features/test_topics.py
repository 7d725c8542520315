"""Topic dissimilarity and sensitivity, against scikit-learn, plain loops and an ambiguous word."""

import json
import random
import sys

import numpy as np
import pytest
import torch
from sklearn.decomposition import LatentDirichletAllocation

from lmsmt import LmsmtError, System
from lmsmt.corpus.annotations import Annotations
from lmsmt.features import Source
from lmsmt.features.translation.topics.feature import correspondence
from lmsmt.features.translation.topics.lda import Bags, LdaConfig, TopicModel, find_topics
from lmsmt.search.options import find_options
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.helpers import CPU, QUICK, aligned, fitted_feature, lines_of, write

THEMES = [
    {"fluss": "river", "boot": "boat", "fisch": "fish", "ufer": "shore"},
    {"geld": "money", "zins": "interest", "konto": "account", "kredit": "loan"},
]
SENSES = ["bench", "bank"]


def documents(count, seed=0):
    """Of three sentence pairs each. Only the document tells how the last, a single word, is translated."""
    draw = random.Random(seed)
    for number in range(count):
        theme = THEMES[number % 2]
        for _ in range(2):
            words = draw.choices(list(theme), k=5)
            yield number, words, [theme[word] for word in words]
        yield number, ["bank"], [SENSES[number % 2]]


def test_inference_gives_what_scikit_learn_gives():
    counts = np.random.default_rng(0).poisson(np.kron(np.eye(3), np.ones((10, 5))) * 3 + 0.2)
    document, word = map(torch.from_numpy, counts.nonzero())
    bags = Bags(document, word, torch.from_numpy(counts)[document, word])
    weights = find_topics(bags, 30, 15, LdaConfig(3, 5, min_documents=1, max_share=1))
    expected = LatentDirichletAllocation(3, max_iter=5, random_state=1).fit_transform(counts)
    assert TopicModel.infer(weights, bags, 30).distributions.numpy() == pytest.approx(expected, abs=0.01)
    assert TopicModel.infer(weights, bags[:0], 1).distributions[0].tolist() == pytest.approx([1 / 3] * 3)
    with pytest.raises(LmsmtError, match="Check the document ids"):
        find_topics(bags, 30, 15, LdaConfig(min_documents=31))


def test_a_target_topic_keeps_all_source_topics_above_the_uniform_share():
    counts = torch.tensor([[50.0, 30, 20, 0], [1, 1, 1, 1], [0, 0, 0, 0]])
    assert correspondence(counts).numpy() == pytest.approx(
        np.array([[5 / 8, 3 / 8, 0, 0], [0.25] * 4, [0] * 4])
    )


def test_the_four_values_follow_equations_7_5_to_7_12(tmp_path):
    pairs = [(source, target, [(at, at) for at in range(len(source))]) for _, source, target in documents(20)]
    pairs[0] = (["bank"], ["bank"], [(0, 0)])  # So one of the eleven documents of this pair is about rivers.
    pairs[1] = (["boot"] * 9, ["dinghy"] * 9, [(at, at) for at in range(9)])  # And this pair has but one.
    corpus, words = aligned(pairs)
    settings = {"lda": {"topics": 2, "max_share": 0.6, "min_documents": 1}}
    feature = fitted_feature("topics", settings, corpus, words, tmp_path)

    texts = [[word for source, _, _ in pairs[at : at + 3] for word in source] for at in range(0, 60, 3)]
    own = feature.prepare(Source.encode(texts, words, CPU))[1].numpy()
    sentences = Annotations(documents=["a"] * 3).attach([["bank"], ["boot", "zzz"], ["geld"] * 6])
    source = Source.encode(sentences, words, CPU)
    context = feature.prepare(source)
    options = find_options(source, build_phrase_table(corpus, PhraseConfig(max_length=1)), 5)
    targets = source.spell(options.target.words, words.target.words)
    found = dict(zip(targets, feature.score_rules(context, options).tolist(), strict=True))
    for word, rows in {"bench": range(0, 20, 2), "bank": [0, *range(1, 20, 2)], "dinghy": [0]}.items():
        rule = own[list(rows)].mean(0)
        distance = ((np.sqrt(rule) - np.sqrt(context[1][0].numpy())) ** 2).sum()
        assert found[word,][::2] == pytest.approx([distance, -(rule * np.log(rule)).sum()], abs=0.01)
        # Both sides have these topics.
        assert found[word,][1::2] == pytest.approx(found[word,][::2], abs=0.15)
    assert found["zzz",] == [0] * 4 and found["bank",][1] < found["bench",][1]


@pytest.mark.slow
def test_documents_choose_the_sense_through_the_command_line(tmp_path, lmsmt, refused):
    for split, count in (("train", 60), ("dev", 10), ("test", 10)):
        ids, source, target = zip(*documents(count, seed=len(split)), strict=True)
        write(tmp_path / f"{split}.docid", *ids, "")
        write(tmp_path / f"{split}.de", *map(" ".join, source))
        write(tmp_path / f"{split}.en", *map(" ".join, target))
    data = [f"data.{split}={tmp_path / split}" for split in ("train", "dev", "test")]
    data += ["data.source=de", "data.target=en", "data.tokenizer=none", "recipe=flat", *QUICK]
    data.append("search.max_inversion=0")
    out, expected = tmp_path / "out", lines_of(tmp_path / "test.en")
    lmsmt(
        "run", *data, f"out={out}", "seeds=[1,2]", "variants.topical.topics.lda={topics: 2, max_share: 0.6}"
    )
    assert lines_of(out / "topical/seed2/test.out") == expected != lines_of(out / "base/seed2/test.out")
    row = json.loads((out / "ablation.json").read_text())["topical"]
    assert row["bleu_by_seed"] == pytest.approx([100, 100]) and row["gain"] > 0 and row["accuracy"] == {}

    system, text, ids = out / "topical/seed1", tmp_path / "test.de", tmp_path / "test.docid"
    assert (
        lmsmt("translate", f"system={system}", f"input={text}", f"documents={ids}").out.splitlines()
        == expected
    )
    assert (
        lmsmt("rescore", f"system={system}", f"source={text}", f"documents={ids}").out.splitlines()
        == expected
    )
    alone = lmsmt("translate", f"system={system}", f"input={text}")
    assert alone.out.splitlines() != expected and "no documents=" in alone.err
    assert "181 lines but its text has 30" in refused(
        "translate", f"system={system}", f"input={text}", f"documents={tmp_path / 'train.docid'}"
    )
    in_pieces = System.load(system, search={"max_length": 1})
    found = in_pieces.translate(["geld bank", "boot", "bank", "zins"], documents=["", "x", "x", ""])
    assert found == ["money bank", "boat", "bench", "interest"]

    plain = out / "base/seed1"
    lmsmt("train", f"system={plain}", "feature=topics", "features.topics.lda={topics: 2, max_share: 0.6}")
    lmsmt("tune", f"system={plain}", f"dev={tmp_path / 'dev'}", *QUICK)
    assert (
        System.load(plain).translate(lines_of(text), documents=list(map(int, lines_of(ids)[:-1]))) == expected
    )


def test_a_missing_library_is_named_before_any_work(tmp_path, refused, monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.decomposition", None)
    assert "lmsmt[topics]" in refused("run", "recipe=topics", "data=toy", f"out={tmp_path / 'out'}")
    assert not (tmp_path / "out").exists()
