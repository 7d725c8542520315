"""Rules and labels against their definitions."""

import math
from collections import Counter
from dataclasses import replace
from itertools import combinations, product

import numpy as np
import pytest
from scipy.sparse import csc_array

from lmsmt.corpus.syntax.penn import parse_penn
from lmsmt.tables.phrases.rules.choosing import gap_counts
from lmsmt.tables.phrases.rules.config import LabelConfig
from lmsmt.tables.phrases.rules.grouping import coarsen, exchange, likelihood
from lmsmt.tables.phrases.rules.labels import labelled_spans, with_head_tags
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.brute_force import is_block
from tests.helpers import random_pairs, random_parse
from tests.search.gaps.grammars import finder_for, grammar_of, rules_of


def rules_by_definition(source, target, links, span, symbols, labels):
    """Chiang's rules with gaps: both sides with the labels, the links between words, and their place."""
    linked, blocks = {i for i, _ in links}, []
    for start, end in combinations(range(len(source) + 1), 2):
        inside = [j for i, j in links if start <= i < end]
        if is_block(links, start, end) and {start, end - 1} <= linked:
            blocks.append((start, end, min(inside), max(inside) + 1))
    blocks = [each for each in blocks if max(each[1] - each[0], each[3] - each[2]) <= span]
    for whole in blocks:
        inner = [each for each in blocks if each != whole and whole[0] <= each[0] and each[1] <= whole[1]]
        for gaps in [
            *combinations(inner, 1),
            *(each for each in combinations(inner, 2) if each[0][1] < each[1][0]),
        ]:
            sides = []
            for low in (0, 2):
                places = range(whole[low], whole[low + 1])
                owners = [
                    next((n for n, gap in enumerate(gaps) if gap[low] <= at < gap[low + 1]), None)
                    for at in places
                ]
                sides.append(
                    [(at, n) for at, n in zip(places, owners, strict=True) if n is None or at == gaps[n][low]]
                )
            words = [at for at, n in sides[1] if n is None]
            own = [(sides[0].index((i, None)), words.index(j)) for i, j in links if j in words]
            if own and len(sides[0]) <= symbols:
                yield (
                    (
                        tuple(source[at] if n is None else None for at, n in sides[0]),
                        tuple(target[at] if n is None else n for at, n in sides[1]),
                        labels.get(whole[2:], "X"),
                        tuple(labels.get(gap[2:], "X") for gap in gaps),
                    ),
                    sorted(own),
                    next(at for at, n in sides[0] if n is None),
                )


@pytest.mark.parametrize(
    ("seed", "shape", "side"),
    [(1, "any", "none"), (2, "normal", "none"), (3, "any", "target"), (4, "constituents", "target")],
)
def test_the_rules_are_those_of_the_definition(seed, shape, side):
    pairs, labels = random_pairs(seed, 150, longest=8), LabelConfig(side, combine=shape == "any")
    finder, names, words = finder_for(pairs, span=6, symbols=4, shape=shape, labels=labels)
    expected, alignments = Counter(), {}
    for source, target, links in pairs:
        spans = reversed(list(labelled_spans(random_parse(target), labels.combine)))
        known = {(start, end): label for start, end, label in spans if side != "none"}
        seen = set()
        for rule, own, place in rules_by_definition(source, target, links, 6, 4, known):
            is_gap = [isinstance(each, int) for each in rule[1]]
            fits = {
                "any": True,
                "normal": is_gap == sorted(is_gap),
                "constituents": "X" not in (rule[2], *rule[3]),
            }
            expected[rule] += fits[shape] and (rule, place) not in seen
            seen.add((rule, place))
            alignments.setdefault(rule, []).append(own)
    found = [each for each in rules_of(grammar_of(finder, names), words) if None in each.source]
    assert {each[:4]: each.count for each in found} == +expected and len(found) > 50
    assert all(each.links in alignments[each[:4]] for each in found)


def test_rules_without_gaps_are_the_phrase_pairs_and_rare_ones_with_gaps_are_dropped():
    finder, names, words = finder_for(random_pairs(1, 150), min_count=2)
    rules, table = (
        rules_of(grammar_of(finder, names), words),
        build_phrase_table(finder.corpus, PhraseConfig(3)),
    )
    phrases = [each for each in rules if None not in each.source]
    assert sorted(each.count for each in phrases) == sorted(table.translations.count.tolist())
    assert min(each.count for each in rules if None in each.source) == 2


def test_a_lexical_weight_leaves_out_the_gaps():
    pairs = [(["a", "b"], ["V", "W"], [(0, 0), (1, 1)]), (["a"], ["X"], [(0, 0)]), (["b"], ["Y"], [(0, 0)])]
    finder, names, words = finder_for(pairs)
    weights = {each[:2]: math.exp(each.scores[3]) for each in rules_of(grammar_of(finder, names), words)}
    assert weights[("a", "b"), ("V", "W")] == pytest.approx(1 / 4)
    assert weights[("a", None), ("V", 0)] == pytest.approx(1 / 2)


def test_labels_of_spans_that_are_no_constituents():
    (parse,) = parse_penn(["(S (NP (PRP he)) (VP (VBZ does) (RB not) (VB go)) (. .))"], "", "en", 1)
    labels = {(start, end): label for start, end, label in reversed(list(labelled_spans(parse, True)))}
    assert [labels[span] for span in [(0, 1), (1, 4), (0, 2), (1, 3), (0, 4)]] == [
        "NP",
        "VP",
        "NP+VBZ",
        "VBZ+RB",
        "NP+VP",
    ]
    assert (0, 3) not in labels
    (parse,) = parse_penn(["(NP (A a) (B b) (C c) (D d))"], "", "en", 1)
    assert {label for start, end, label in labelled_spans(parse, True) if end - start == 3} == {
        "NP/D",
        "NP\\A",
    }


def test_head_tags_part_the_uses_of_one_word():
    """Section 5.1 of Tamura et al. (2013): one particle makes an adverb, or the object of a verb."""
    trees = [f"(VP (PP (NN {noun}) (IN {tag})) (VB give))" for noun, tag in (("sougo", "ni"), ("kare", "ni"))]
    labels = []
    for number, parse in enumerate(parse_penn(trees, "", "en", 2)):
        nodes = [each._replace(label=f"IN_{number}") if each.label == "IN" else each for each in parse.nodes]
        spans = labelled_spans(with_head_tags(replace(parse, nodes=tuple(nodes))), False)
        labels.append({(start, end): label for start, end, label in spans})
    assert [each[0, 2] for each in labels] == ["IN_0", "IN_1"] and [each[0, 3] for each in labels] == [
        "VB"
    ] * 2


def test_the_rules_of_a_block_share_one_count():
    finder, names, _ = finder_for([(["a", "b"], ["V", "W"], [(0, 0), (1, 1)])], labels=LabelConfig("target"))
    counts = gap_counts(finder)
    assert counts.shape == (len(names),) * 2 and counts.sum() == pytest.approx(2 / 3)


def by_equation_9(counts, groups):
    """The log likelihood of each gap's label, less what no grouping changes."""
    total = 0.0
    for (parent, child), seen in np.ndenumerate(counts):
        if seen:
            members = groups == groups[child]
            total += seen * math.log(counts[parent, members].sum() / counts[:, members].sum())
    return total


@pytest.mark.parametrize("seed", range(3))
def test_no_exchange_raises_the_likelihood_and_planted_groups_are_the_best_of_all(seed):
    draw = np.random.default_rng(seed)
    planted = np.array([0, *draw.permutation([0, 0, 0, 1, 1, 1, 1])])
    counts = draw.random((8, 8)) * (draw.random((8, 8)) < 0.7) + 3 * (np.arange(8)[:, None] % 2 == planted)
    found = exchange(csc_array(counts), 2)
    partitions = [np.array([0, *rest]) for rest in product((0, 1), repeat=7)]
    assert (
        found.tolist()
        == planted.tolist()
        == max(partitions, key=lambda each: by_equation_9(counts, each)).tolist()
    )
    assert likelihood(csc_array(counts), found) == pytest.approx(by_equation_9(counts, found))

    noise = draw.random((12, 12)) * (draw.random((12, 12)) < 0.4)
    found = exchange(csc_array(noise), 3)
    for label, group in product(range(12), range(3)):
        moved = np.where(np.arange(12) == label, group, found)
        assert by_equation_9(noise, moved) <= by_equation_9(noise, found) + 1e-9


@pytest.mark.parametrize("seed", range(3))
def test_coarsening_always_joins_the_nearest_two(seed):
    counts = np.random.default_rng(seed).random((14, 5))
    groups = [[label] for label in range(len(counts))]

    def shares(group):
        return counts[group].sum(0) / counts[group].sum()

    while len(groups) > 3:
        one, other = min(combinations(groups, 2), key=lambda two: abs(shares(two[0]) - shares(two[1])).sum())
        groups = [each for each in groups if each not in (one, other)] + [sorted(one + other)]
    found = coarsen(counts, 3)
    assert [np.flatnonzero(found == group).tolist() for group in range(3)] == sorted(groups)
