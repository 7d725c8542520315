"""Small random corpora and models."""

import json
import os
import random
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import encode_bitext
from lmsmt.corpus.syntax.dependencies import ROOT, Word, to_parse
from lmsmt.corpus.syntax.tensors import Syntax
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.features import LearntFeature, SparseFeature, TrainingData
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.align.links import AlignedBitext, AnnotatedBitext
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.pool import Pool

CPU = torch.device("cpu")
QUICK = ["tuning.rounds=2", "tuning.nbest=30", "search.beam=10", "tuner=mira", "tuner.epochs=10", "threads=1"]
AWKWARD = ["|", "|||", "[", "<s>", "</s>", "<unk>", "&amp;", "${x}", "&#124;", "a\u00a0b"]
NETWORKS = ["neural_reordering", "neural_bracketing", "recurrent_lm", "recurrent_tuples", "encoder_decoder"]
TINY = {"hidden": 16, "training": {"epochs": 1, "mixed_precision": False}}
HIDDEN = np.array([1.0, -2.0, 0.5, 0.0])
CLASSIFIERS = [
    "syntactic_reordering",
    "all_in_one_reordering",
    "argument_reordering",
    "syntax_driven_bracketing",
    "argument_bracketing",
    "lexicalized_bracketing",
    "two_neighbor",
    "syntactic_selection",
    "sibling_reordering",
]
FEW_TOPICS = {"lda": {"topics": 3, "passes": 2, "max_share": 1}, "max_length": 3}
FEW_EPOCHS = {"training": {"epochs": 2}}
FEW_ITERATIONS = {"symbols": 3, "iterations": 2}
INDUCED = {
    "itg_tree": FEW_ITERATIONS,
    "itg_posteriors": FEW_ITERATIONS,
    "preordering": {"slots": 1000, "classes": 3, **FEW_EPOCHS},
}
BASELINE = [
    "phrase_scores",
    "word_count",
    "phrase_count",
    "unknown_words",
    "lm",
    "flat",
    "distortion",
    "boundary_words",
]


def needs(program, is_installed):
    """Skip a test without `program`, unless all tests must run."""
    excused = not is_installed and not os.environ.get("LMSMT_TEST_ALL")
    return pytest.mark.skipif(excused, reason=f"{program} is not installed")


def aligned(pairs):
    """A corpus and its vocabularies from (source tokens, target tokens, links) triples."""
    source, target, links = zip(*pairs, strict=True)
    bitext, vocabularies = encode_bitext(source, target)
    return AlignedBitext(
        bitext.source, bitext.target, Ragged.from_lists(map(sorted, links), columns=2)
    ), vocabularies


def random_pairs(seed, count, longest=6):
    """Pairs over tiny vocabularies, with crossing links, unlinked words and words with several links."""
    draw = random.Random(seed)
    pairs = []
    for _ in range(count):
        source = draw.choices("abcde", k=draw.randint(1, longest))
        target = draw.choices("VWXYZ", k=max(1, len(source) + draw.randint(-1, 1)))
        order = sorted(range(len(source)), key=lambda at: at + draw.gauss(0, 1.2))
        links = {(i, j) for j, i in enumerate(order) if j < len(target) and draw.random() < 0.8}
        if draw.random() < 0.3:
            links.add((draw.randrange(len(source)), draw.randrange(len(target))))
        pairs.append((source, target, sorted(links)))
    return pairs


def random_parse(tokens):
    """The same parse for the same tokens, from random and often crossing dependencies."""
    draw = random.Random(" ".join(tokens))
    order = draw.sample(range(len(tokens)), len(tokens))
    heads = {at: draw.choice(order[:rank] or [ROOT]) for rank, at in enumerate(order)}
    tags = draw.choices(["VERB", "NOUN", "ADP"], k=len(tokens))
    relations = draw.choices(["nsubj", "obj", "case", "punct"], k=len(tokens))
    words = [Word(token, tags[at], tags[at], heads[at], relations[at]) for at, token in enumerate(tokens)]
    return to_parse(words, None, "")


def parsed(sentences):
    return Annotations(list(map(random_parse, sentences))).attach(sentences)


def with_parses(corpus, parses):
    return AnnotatedBitext(
        corpus.source, corpus.target, corpus.links, Syntax.encode(parses), torch.arange(len(corpus)) // 3
    )


def fitted_feature(name, settings, corpus, vocabularies, directory, device=CPU):
    feature = FeaturePlan.parse(name, settings).create(vocabularies)
    if feature.needs_parses or feature.needs_documents:
        corpus = with_parses(corpus, list(map(random_parse, vocabularies.source.decode(corpus.source))))
    if isinstance(feature, LearntFeature):
        directory.mkdir(exist_ok=True)
        rehearse = partial(plain_held_out_decoding, corpus, vocabularies)
        feature.fit(TrainingData(corpus, directory, device, Tokenizer("en"), rehearse=rehearse))
        for each in feature.parameters() if feature.starts_blank else ():
            each.data.normal_(std=0.1)
    if isinstance(feature, SparseFeature):
        feature.slot_weights.normal_()
    return feature.eval().to(device)


def plain_held_out_decoding(corpus, vocabularies, sentences):
    features = {"phrase_scores": FeaturePlan.parse("phrase_scores", {}).create(vocabularies)}
    table = build_phrase_table(corpus[30:], PhraseConfig(max_length=3))
    decoder = Decoder(table, vocabularies, features, {"phrase_scores": [1.0] * 4}, SearchConfig(), CPU)
    pairs = corpus[: min(30, sentences)]
    return HeldOutDecoding(
        decoder, vocabularies.source.decode(pairs.source), vocabularies.target.decode(pairs.target)
    )


def random_decoder(seed, features, directory, **search):
    """A decoder for sentences over a to e, with random weights. `features` maps names to settings."""
    corpus, vocabularies = aligned(random_pairs(seed, 150))
    modules = {
        name: fitted_feature(name, each, corpus, vocabularies, directory / name)
        for name, each in features.items()
    }
    draw = random.Random(seed)
    weights = {name: [draw.uniform(-0.3, 1) for _ in range(module.size)] for name, module in modules.items()}
    table = build_phrase_table(corpus, PhraseConfig(max_length=3))
    return Decoder(table, vocabularies, modules, weights, SearchConfig(**search), CPU)


def random_sentences(seed, count, longest):
    """The word q is unknown; X is unknown too, but a word of the target language."""
    draw = random.Random(seed)
    return [draw.choices("abcdeabcdeqX", k=draw.randint(1, longest)) for _ in range(count)]


def random_pool(seed, sentences=40, size=15, metric="bleu", length_ratio=1.0):
    """The reference is the entry that the `HIDDEN` weights choose. The last value has many ties."""
    draw, numbers = random.Random(seed), np.random.default_rng(seed)
    values = numbers.normal(size=(sentences, size, len(HIDDEN)))
    values[..., -1] = values[..., -1].round()
    lines = [[" ".join(draw.choices("abcd", k=draw.randint(6, 10))) for _ in range(size)] for _ in values]
    references = [row[best] for row, best in zip(lines, (values @ HIDDEN).argmax(1), strict=True)]
    return pool_of(lines, values, objective_of(references, metric, length_ratio))


def objective_of(references, metric="bleu", length_ratio=1.0):
    return Objective(METRIC_TYPES[metric](ReferenceSet.of_files([references], "none")), length_ratio)


def pool_of(lines, values, objective):
    """From the equally many lines of each sentence, and `values: (sentence, entry, weight)`."""
    sentence = np.repeat(np.arange(len(lines)), len(lines[0]))
    statistics = objective.statistics(sentence, [line for row in lines for line in row])
    return Pool.build(sentence, values.reshape(len(sentence), -1), statistics, objective)


def searching(decoder, **options):
    return replace(decoder, config=replace(decoder.config, **options))


def nodes(tree):
    return [tree, *(node for child in tree.children for node in nodes(child))]


def parse_features(field):
    """The third field of an n-best entry."""
    return {
        name: list(map(float, values.split()))
        for name, values in re.findall(r"(\S+)= ((?:[^\s=]+ )+)", field)
    }


def weighted_total(weights, features):
    return sum(
        weight * value
        for name in weights
        for weight, value in zip(weights[name], features[name], strict=True)
    )


def built(printed):
    """The stages that a command did not find in its cache."""
    return re.findall(r"(\S+): building", printed.err)


def stored_tensors(system, stage=""):
    return {
        path.relative_to(system): path.read_bytes() for path in system.glob(f"stages/{stage}*/*.safetensors")
    }


def write(path, *lines):
    path.write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return path


def lines_of(path):
    return path.read_bytes().decode().split("\n")[:-1]


def chain_tree(line):
    """A sentence of CoNLL-U in which each word depends on the one before."""
    return "".join(
        f"{at}\t{word}\t_\tX\tX\t_\t{at - 1}\tdep\t_\t_\n" for at, word in enumerate(line.split(), 1)
    )


def results(directory):
    return json.loads((directory / "results.json").read_text())
