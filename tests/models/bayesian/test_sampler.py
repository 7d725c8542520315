"""The sampler against enumerated derivations, and its counts against the derivations that it holds."""

import math
import random
from collections import Counter
from dataclasses import replace
from functools import cache
from itertools import product

import numpy as np
import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.hashing import hash_rows
from lmsmt.corpus.bitext import encode_bitext
from lmsmt.models.bayesian import training
from lmsmt.models.bayesian.aligner import BayesianConfig
from lmsmt.models.bayesian.config import MODELS
from lmsmt.models.bayesian.cooccurrence import substring_priors
from lmsmt.models.bayesian.reading import read_sample
from lmsmt.models.bayesian.sampler import Sampler, log_posterior
from lmsmt.models.bayesian.seating import CUSTOMERS, INVERTED, MEMORY, STRAIGHT, TABLES, WORDS, remove, unfold
from lmsmt.tables.align.hmm.aligner import train_models
from lmsmt.tables.align.job import Job
from lmsmt.tables.phrases.memory import MEMORY_FILE, Memory
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from lmsmt.tables.phrases.widening import widened
from tests.helpers import CPU, aligned

UNPRUNED = BayesianConfig(beam=0.0, histogram=10**6, mean_length=0.7, unaligned=0.2, hmm_iterations=0, stem=0)


def job_for(directory, count=60, longest=4):
    """Each letter has its capital as its translation, and `a b` changes places."""
    draw = random.Random(0)
    sources = [
        ["a", "b"],
        ["a", "b", "c"],
        *(draw.choices("abcd", k=draw.randint(1, longest)) for _ in range(count)),
    ]
    targets = [list("".join(words).replace("ab", "ba").upper()) for words in sources]
    return Job(*encode_bitext(sources, targets), CPU, directory)


def sampler_for(job, config, iterations=2):
    sampler = Sampler(training.make_text(job.bitext, *train_models(job, config), config), config)
    for _ in range(iterations):
        sampler.iterate()
    return sampler


def derivations(sampler, job, sentence):
    """Each derivation of a pair with its probability, by the equations of the paper and the tables' own
    counts."""
    seating, config, text = sampler.seating, sampler.config, sampler.text
    sides = [side.values.tolist() for side in job.bitext.columns()]
    seen = {
        (tuple(sides[0][s:t]), tuple(sides[1][u:v])): seating.pairs[place]
        for s, t, u, v, place, _ in unfold(seating, *text.offsets)
        if place >= 0
    }
    source, target = (side[sentence : sentence + 1].values.tolist() for side in job.bitext.columns())
    lexicon = (
        text.lexicon[text.cells[sentence] :][: len(source) * len(target)]
        .reshape(len(source), -1, 2)
        .astype(float)
    )

    def poisson(length):
        return math.exp(-config.mean_length) * config.mean_length ** (length - 1) / math.factorial(length - 1)

    def base(s, t, u, v):
        unigrams = math.prod(
            side.count(word) / len(side)
            for side, words in zip(sides, (source[s:t], target[u:v]), strict=True)
            for word in words
        )
        if s == t or u == v:
            return config.unaligned * unigrams / 2
        both = lexicon[s:t, u:v, 0].mean(1).prod() * lexicon[s:t, u:v, 1].mean(0).prod()
        return (1 - config.unaligned) * math.sqrt(both * unigrams) * poisson(t - s) * poisson(v - u)

    @cache
    def derive(s, t, u, v):
        size, is_flat, by_length = t - s + v - u, config.model == "flat", config.model == "hlen"
        if (s == t or u == v) and size != 1:
            return []
        totals, (discount, strength) = seating.totals[size * by_length], seating.parameters[size * by_length]
        pair = seen.get((tuple(source[s:t]), tuple(target[u:v])), {"customers": 0, "tables": 0})
        old = (pair["customers"] - discount * pair["tables"]) / (totals[CUSTOMERS] + strength)
        new = (strength + discount * totals[TABLES]) / (totals[CUSTOMERS] + strength)
        counts = np.array([totals[CUSTOMERS if is_flat else WORDS], totals[STRAIGHT], totals[INVERTED]]) + 1
        leaf, *splits = counts / counts.sum()
        of_size = (1 - config.unaligned) * sum(
            poisson(k) * poisson(size - k) for k in range(1, size) if max(k, size - k) <= 3
        ) or config.unaligned
        found = [((MEMORY, t - s, v - u), old * (leaf if is_flat else 1))]
        found.append(((WORDS, t - s, v - u), new * leaf * base(s, t, u, v) / (of_size if by_length else 1)))
        for i, j, kind in product(range(s, t + 1), range(u, v + 1), (STRAIGHT, INVERTED)):
            halves = [(s, i, u, j), (i, t, j, v)] if kind == STRAIGHT else [(s, i, j, v), (i, t, u, j)]
            if (s, t, u, v) not in halves and any(a < b and c < d for a, b, c, d in halves):
                weight = splits[kind - STRAIGHT] * (1 if is_flat else new) / (size - 1 if by_length else 1)
                found += [
                    ((kind, left, right), weight * p * q)
                    for (left, p), (right, q) in product(*(derive(*each) for each in halves))
                ]
        return [each for each in found if each[1] > 0]

    return dict(derive(0, len(source), 0, len(target)))


def as_tree(nodes, number=0):
    node = nodes[number]
    if node["left"] < 0:
        return node["kind"], node["source_length"], node["target_length"]
    return node["kind"], as_tree(nodes, node["left"]), as_tree(nodes, node["right"])


@pytest.mark.parametrize(("model", "look_ahead"), [*((model, True) for model in MODELS), ("hier", False)])
def test_inside_scores_and_sample_frequencies_equal_enumeration(tmp_path, model, look_ahead):
    job = job_for(tmp_path)
    sampler = sampler_for(job, replace(UNPRUNED, model=model, look_ahead=look_ahead))
    sampler.seating.parameters[:] = 0.9, 5000.0  # So that many derivations are likely.
    for sentence in (0, 1):
        expected, size = derivations(sampler, job, sentence), 4000
        total = sum(expected.values())
        nodes, _, likelihood = sampler.draw(np.full(size, sentence), np.arange(size), None)
        assert likelihood / size == pytest.approx(math.log(total), abs=1e-5)
        drawn = Counter(map(as_tree, nodes))
        assert drawn.keys() <= expected.keys() and len(drawn) > 3
        for tree, probability in expected.items():
            assert (
                abs(drawn[tree] - size * probability / total) <= 4 * math.sqrt(size * probability / total) + 2
            )


def test_a_span_posterior_is_the_share_of_the_derivations_that_have_the_span(tmp_path):
    sampler = sampler_for(job := job_for(tmp_path), UNPRUNED)
    sampler.seating.parameters[:] = 0.9, 5000.0
    expected = derivations(sampler, job, 0)
    nodes, *_ = sampler.draw(np.zeros(3000, np.int64), np.arange(3000), None)
    split = next(
        each
        for each in nodes
        if (tree := as_tree(each))[0] == INVERTED and tree[1][1:] == tree[2][1:] == (1, 1)
    )

    def has_span(tree, s=0, u=0):
        if isinstance(tree[1], int):
            return (s, u, *tree[1:]) == (0, 1, 1, 1)
        (n, m), (_, other) = map(lengths, tree[1:])
        inverted = tree[0] == INVERTED
        return has_span(tree[1], s, u + other * inverted) or has_span(tree[2], s + n, u + m * (not inverted))

    def lengths(tree):
        return (
            tree[1:]
            if isinstance(tree[1], int)
            else tuple(map(sum, zip(*map(lengths, tree[1:]), strict=True)))
        )

    share = sum(p for tree, p in expected.items() if has_span(tree)) / sum(expected.values())
    assert split[1]["posterior"] == pytest.approx(share, abs=1e-3)


@pytest.mark.parametrize("model", MODELS)
def test_removing_every_sentence_empties_every_count(tmp_path, model):
    sampler = sampler_for(job_for(tmp_path, 400, 9), BayesianConfig(model=model, phrase_length=4), 3)
    seating = sampler.seating
    assert seating.roots.all() and seating.pairs["customers"].max() > 10
    remove(seating, np.arange(len(seating.roots)))
    counts = (
        seating.totals,
        seating.sides,
        seating.tables["size"],
        *(seating.pairs[name] for name in ("customers", "tables", "first")),
    )
    assert not any(each.any() for each in counts) and seating.usage[1] == len(seating.tables) - 1


def test_only_the_hierarchical_model_memorises_long_phrases(tmp_path):
    job = job_for(tmp_path, 300, 6)
    (links, memory), (_, flat) = (
        read_sample(sampler_for(job, BayesianConfig(model=model), 4), job) for model in ("hier", "flat")
    )
    assert links.tolist()[:2] == [[[0, 1], [1, 0]], [[0, 1], [1, 0], [2, 2]]]
    assert flat.source.lengths.max() <= 2 and (memory.source.lengths > 2).sum() > 100
    assert all(0.2 < (each.mass + each.novel).sum() < 1.01 for each in (memory, flat))


def test_threads_and_an_interruption_change_nothing(tmp_path, monkeypatch, caplog):
    config = BayesianConfig(iterations=3, samples=2, cooccurrence=True, max_length=7)

    def run(name):
        (tmp_path / name).mkdir(exist_ok=True)
        (links,) = config.alignments(job_for(tmp_path / name, 500, 8))
        return links.tolist(), (tmp_path / name / MEMORY_FILE).read_bytes()

    expected, iterate = run("whole"), Sampler.iterate
    assert all(expected[0]) and "too long to be sampled" in caplog.text
    torch.set_num_threads(2)
    monkeypatch.setattr(training, "_SECONDS_BETWEEN", 0)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(Sampler, "iterate", lambda self: 1 / (2 - self.iterations) and iterate(self))
        run("resumed")
    monkeypatch.setattr(Sampler, "iterate", lambda self: 1 / (self.iterations == 2) and iterate(self))
    assert run("resumed") == expected


def test_the_posterior_of_the_hyperparameters_follows_the_restaurant():
    def seated(discount, strength):  # Customers choose the tables 0, 0, 1, 0, 2.
        steps = [strength, 1 - discount, strength + discount, 2 - discount, strength + 2 * discount]
        return (
            math.prod(each / (strength + at) for at, each in enumerate(steps))
            * discount
            * (1 - discount)
            * strength
            / math.exp(strength)
        )

    for parameters in [(0.3, 2.0), (0.8, 0.1)]:
        assert log_posterior(parameters, np.array([1, 3]), np.array([2, 1])) == pytest.approx(
            math.log(seated(*parameters))
        )


def test_the_prior_of_substrings_equals_naive_counts(tmp_path):
    job, longest = job_for(tmp_path, 300, 7), 3
    tables = []
    for side in job.bitext.columns():
        where = {}
        for row, words in enumerate(side.tolist()):
            for start, size in product(range(len(words)), range(1, longest + 1)):
                where.setdefault(tuple(words[start : start + size]), set()).add(row)
        kept = [
            each
            for each in where
            if not any(other[:-1] == each and where[other] == where[each] for other in where)
        ]
        tables.append(dict(zip(hash_rows(side.from_lists(kept)).tolist(), map(where.get, kept), strict=True)))
    expected = {}
    for (source, one), (target, other) in product(tables[0].items(), tables[1].items()):
        both = len(one & other) - 5
        if both > 0 and min(shares := (both / (len(one) - 5), both / (len(other) - 5))) >= 0.1:
            expected[source, target] = math.prod(shares)
    *pairs, priors = substring_priors(job.bitext, longest)
    total = sum(expected.values())
    assert dict(zip(zip(*pairs, strict=True), priors, strict=True)) == pytest.approx(
        {pair: each / total for pair, each in expected.items()}
    )
    assert len(expected) > 100


def test_the_papers_prior_on_lengths_is_that_of_section_3_2():
    def poisson(words):
        return 0.1**words * math.exp(-0.1) / math.factorial(words)

    found = training.length_priors(BayesianConfig(free_words=0, mean_length=0.1, unaligned=0.01))
    assert found[2, 3] == pytest.approx(0.99 * poisson(2) * poisson(3))
    assert found[0, 1] == found[1, 0] == pytest.approx(0.01 * poisson(1) / 2) and found[0, 0] == 0


def test_a_memorised_pair_is_widened_by_the_unlinked_words_that_recur_beside_it():
    cat = (["neko", "wa"], ["the", "cat"], [(0, 1)])
    pairs = [cat, cat, (["neko", "ga"], ["cat"], [(0, 0)]), *[(["inu", "wa"], ["dog"], [(0, 0)])] * 2]
    corpus, words = aligned(pairs)
    one, links = torch.ones(1, dtype=torch.float64), Ragged.from_lists([[(0, 0)]], 2)
    sides = words.source.encode([["neko"]]), words.target.encode([["cat"]])
    memory = Memory(*sides, links, torch.ones(1, 2), torch.tensor([3]), 0.3 * one, 0 * one, one, one)
    found = widened(memory, build_phrase_table(corpus, PhraseConfig()), 2)
    spelt = zip(
        words.source.decode(found.source), words.target.decode(found.target), found.mass.tolist(), strict=True
    )
    assert {(" ".join(source), " ".join(target)): mass for source, target, mass in spelt} == pytest.approx(
        {("neko", "cat"): 0.3, ("neko wa", "cat"): 0.2, ("neko", "the cat"): 0.2, ("neko wa", "the cat"): 0.2}
    )
    assert len(widened(memory, build_phrase_table(corpus, PhraseConfig()), 9)) == 1
