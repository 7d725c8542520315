"""The biparser and the source parsers, against the enumeration of all derivations."""

import math
from dataclasses import replace
from functools import cache
from itertools import pairwise, product

import pytest
import torch

from lmsmt.base.tensors import Ragged
from lmsmt.base.tensors.semirings import IMPOSSIBLE, MAX, SUM
from lmsmt.models.itg.astar import BOUNDS, AStarParser
from lmsmt.models.itg.biparser import best_biparses, biparse, expected_counts
from lmsmt.models.itg.bispans import PruningConfig
from lmsmt.models.itg.corpus import ForestCorpus
from lmsmt.models.itg.ergodic import ErgodicConfig, infer_ergodic
from lmsmt.models.itg.forest import grow_forest
from lmsmt.models.itg.grammar import Grammar, pair_keys
from lmsmt.models.itg.inside_outside import Rules
from lmsmt.models.itg.linguistic import infer_linguistic
from lmsmt.models.itg.source_parses import WIDEST, SourceChart
from lmsmt.models.itg.uses import parse_corpus
from lmsmt.tables.align.word_translations import NULL
from tests.helpers import CPU, aligned, random_pairs, random_parse, with_parses
from tests.search.test_devices import devices_must_be_named

EXACT = PruningConfig(margin=None, splits=None)


def setting(seed, count, longest, pruning=EXACT, symbols=2, **options):
    corpus, words = aligned(random_pairs(seed, count, longest))
    forests = ForestCorpus(corpus, pruning, CPU)
    config = ErgodicConfig(**{"symbols": symbols, "iterations": 0, "smoothing": 0.5, **options})
    return forests, infer_ergodic(forests, config, words), words


def rule_list(grammar):
    return list(zip(*(each.tolist() for each in grammar.rules.columns()), strict=True))


def derivations(grammar, source, target, allowed=lambda *spans: True):
    """The probability of every single derivation, with the numbers of its rules."""
    rules = rule_list(grammar)

    @cache
    def derive(symbol, s, t, u, v):
        found = []
        if (s, u) == (t, v) or not allowed(s, t, u, v):
            return found
        if t - s <= 1 and v - u <= 1:
            x, y = (torch.tensor(side or [NULL]) for side in (source[s:t], target[u:v]))
            found.append((math.exp(grammar.lexical(x, y)[0, symbol]), ()))
        for (number, (parent, left, right, inverted, score)), a, b in product(
            enumerate(rules), range(s, t + 1), range(u, v + 1)
        ):
            halves = ((s, a, b, v), (a, t, u, b)) if inverted else ((s, a, u, b), (a, t, b, v))
            if parent == symbol and (s, t, u, v) not in halves:
                for (p, first), (q, second) in product(derive(left, *halves[0]), derive(right, *halves[1])):
                    found.append((math.exp(score) * p * q, (number, *first, *second)))
        return found

    whole = 0, len(source), 0, len(target)
    return [
        (math.exp(start) * p, used)
        for symbol, start in enumerate(grammar.start)
        for p, used in derive(symbol, *whole)
    ]


@pytest.mark.parametrize(("symbols", "longest"), [(2, 2), (1, 3)])
def test_inside_outside_and_viterbi_equal_brute_force(symbols, longest):
    forests, grammar, _ = setting(1, 8, longest, symbols=symbols)
    lengths = forests.corpus.source.lengths + forests.corpus.target.lengths
    ((_, forest),) = forests.forests((lengths <= 2 * longest).nonzero()[:, 0])
    inside, best = biparse(grammar, forest, SUM), biparse(grammar, forest, MAX)
    counts = [0.0] * len(grammar.rules)
    for row, pair in enumerate(zip(forest.pairs.source.tolist(), forest.pairs.target.tolist(), strict=True)):
        found = derivations(grammar, *pair)
        total = math.fsum(p for p, _ in found)
        assert inside.log_likelihood[row] == pytest.approx(math.log(total), abs=1e-4)
        assert best.log_likelihood[row] == pytest.approx(math.log(max(found)[0]), abs=1e-4)
        for p, used in found:
            for number in used:
                counts[number] += p / total
    assert inside.usage.rules.tolist() == pytest.approx(counts, abs=1e-4)
    assert best.usage.rules.sum() == best.usage.leaves.sum() - len(forest.pairs)


def test_brackets_on_both_sides_leave_the_compatible_derivations():
    corpus, words = aligned([(list("abc"), list("VWX"), [(0, 2), (1, 0), (2, 1)])])
    grammar = infer_ergodic(ForestCorpus(corpus, EXACT, CPU), ErgodicConfig(1, iterations=0), words)
    source, target = torch.zeros(2, 1, 4, 4, dtype=torch.bool)
    source[0, 1, 3] = target[0, 0, 2] = True  # These overlap the brackets (a b) and (W X).
    forest = grow_forest(corpus, torch.zeros(1, 3, 3), EXACT, source, target)
    pair = corpus.source.tolist()[0], corpus.target.tolist()[0]
    compatible = derivations(grammar, *pair, lambda s, t, u, v: (s, t) != (1, 3) and (u, v) != (0, 2))
    total = sum(p for p, _ in compatible)
    assert biparse(grammar, forest, SUM).log_likelihood[0] == pytest.approx(math.log(total), abs=1e-4)
    assert total < 0.5 * sum(p for p, _ in derivations(grammar, *pair))


@pytest.mark.parametrize("semiring", [SUM, MAX])
def test_estimation_never_lowers_the_likelihood(semiring):
    forests, grammar, _ = setting(2, 30, 4, symbols=3)
    sample, curve = [forest for _, forest in forests.forests()], []
    for _ in range(8):
        counts, likelihood = expected_counts(grammar, sample, semiring)
        grammar = counts.normalized(0.0)
        curve.append(likelihood)
    assert all(later > earlier - 1e-3 for earlier, later in pairwise(curve)) and curve[-1] > curve[0] + 10


def test_grammars_obey_equation_2_1_and_parse_unknown_words():
    forests, ergodic, words = setting(3, 40, 6, PruningConfig(), iterations=2, smoothing=0.01)
    parses = list(map(random_parse, words.source.decode(forests.corpus.source)))
    bracketed = replace(forests, corpus=with_parses(forests.corpus, parses), bracketed=True)
    with devices_must_be_named():
        linguistic = infer_linguistic(bracketed, ergodic, 0.01)
    strange = replace(
        forests.corpus[:1], source=Ragged.from_lists([[0, 3, 0]]), target=Ragged.from_lists([[4, 0]])
    )
    for grammar in (ergodic, linguistic):
        for each in (grammar, grammar.collapsed()):
            totals = each.words.exp().sum(0).index_add(0, each.rules.parent, each.rules.score.exp())
            assert totals[totals > 0].tolist() == pytest.approx([1.0] * int((totals > 0).sum()), abs=1e-4)
        forest = grow_forest(strange, torch.zeros(1, 3, 2), EXACT)
        assert biparse(grammar, forest, SUM).log_likelihood[0] > -100
        assert SourceChart(strange.source, True).parse(grammar.collapsed(), SUM).log_likelihood[0] > -100


def test_figure_2_5():
    a, b, c, d = range(4)
    big, dog, article = 3, 4, 5
    rules = Rules(
        *torch.tensor([[a, b, a], [a, c, d], [a, c, d]]).T,
        torch.tensor([0, 0, 1]) > 0,
        torch.tensor([0.4, 0.3, 0.1]).log(),
    )
    words = torch.zeros(6, 4)
    words[article, b] = words[big, c] = words[dog, d] = 1.0
    words[NULL, a] = 0.2  # In place of the two phrases, which the collapse drops as well.
    grammar = Grammar(
        torch.zeros(4),
        rules,
        words.log().clamp(min=IMPOSSIBLE),
        pair_keys(*torch.zeros(2, 1).long()),
        torch.zeros(1),
    )
    collapsed = grammar.collapsed().without_orientation()
    assert [(*rule[:3], round(math.exp(rule[4]), 4)) for rule in rule_list(collapsed)] == [
        (a, b, a, 0.5),
        (a, c, d, 0.5),
    ]
    assert collapsed.words.exp()[3:].tolist() == words[3:].tolist()


def test_pruned_parses_follow_the_links_and_give_consistent_phrases():
    pairs = [(list("abcd"), list("ZYQVW"), [(0, 3), (1, 4), (2, 1), (3, 0)]), *random_pairs(4, 40, 12)]
    forests = ForestCorpus(aligned(pairs)[0], PruningConfig(), CPU)
    with devices_must_be_named():
        links, nodes = parse_corpus(forests, ErgodicConfig(iterations=1))
    assert links.tolist()[0] == [[0, 3], [1, 4], [2, 1], [3, 0]]
    source, target = replace(forests.corpus, links=links).linked_words()
    inside = (nodes.source_start[:, None] <= source) & (source < nodes.source_end[:, None])
    assert torch.equal(inside, (nodes.target_start[:, None] <= target) & (target < nodes.target_end[:, None]))
    assert (nodes.source_length > 1).sum() > 100


def test_no_node_crosses_a_bracket():
    forests, grammar, words = setting(5, 30, 9, PruningConfig())
    parses = list(map(random_parse, words.source.decode(forests.corpus.source)))
    for rows, forest in replace(
        forests, corpus=with_parses(forests.corpus, parses), bracketed=True
    ).forests():
        nodes = best_biparses(grammar, forest).nodes
        for row in range(len(rows)):
            own = nodes[(nodes.sentence == row).nonzero()[:, 0]]
            spans = set(zip(own.source_start.tolist(), own.source_end.tolist(), strict=True))
            assert {(node.start, node.end) for node in parses[rows[row]].nodes} <= spans


def test_span_posteriors_equal_brute_force():
    _, grammar, _ = setting(6, 30, 5, PruningConfig(), iterations=2)
    collapsed, words = grammar.collapsed(), [3, 4, 0, 5]

    def trees(symbol, start, end):
        if end - start == 1:
            yield math.exp(collapsed.words[words[start], symbol]), {(start, end)}
        for (parent, left, right, _, score), split in product(rule_list(collapsed), range(start + 1, end)):
            if parent == symbol:
                for (p, one), (q, other) in product(trees(left, start, split), trees(right, split, end)):
                    yield math.exp(score) * p * q, {(start, end)} | one | other

    found = [
        (math.exp(collapsed.start[root]) * p, spans) for root in range(2) for p, spans in trees(root, 0, 4)
    ]
    chart = SourceChart(Ragged.from_lists([words]), inversions=True)
    usage = chart.parse(collapsed, SUM).usage.items.sum(1)
    for span, posterior in zip(
        zip(chart.start.tolist(), chart.end.tolist(), strict=True), usage, strict=True
    ):
        expected = sum(p for p, spans in found if span in spans) / sum(p for p, _ in found)
        assert posterior == pytest.approx(expected, abs=1e-4)


def test_a_star_finds_the_cky_parse_and_each_bound_saves_edges():
    forests, grammar, _ = setting(7, 40, 9, PruningConfig(), symbols=3, iterations=3)
    grammar = grammar.collapsed().without_orientation()
    sentences = Ragged.concatenate(
        [forests.corpus.source, Ragged.from_lists([[3, 4, 5] * (WIDEST // 3 + 1)])]
    )
    chart = SourceChart(sentences, inversions=False)
    best, nodes = chart.parse(grammar, MAX).log_likelihood.tolist(), chart.best_nodes(grammar)
    assert len(nodes) == len(sentences.values) - len(sentences)
    edges = {}
    for bound in BOUNDS:
        parser = AStarParser(grammar, bound)
        found = [parser(*each) for each in chart.for_agenda()]
        edges[bound] = sum(each.edges for each in found)
        assert [len(each.nodes) + 1 for each in found] == sentences.lengths.tolist()
        if bound == "sxlex2":
            losses = [score - each.score for each, score in zip(found, best, strict=True)]
            assert min(losses) > -1e-3 and max(losses) > 1e-2  # Its bound is not admissible.
        else:
            assert [each.score for each in found] == pytest.approx(best, abs=1e-3)
    assert edges["zero"] > edges["sx"] > edges["sxlex2"] and edges["zero"] > edges["sxlex"]
