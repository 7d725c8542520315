"""The models of chapters 3 to 6 of Xiong and Zhang 2015, against its examples and against plain loops."""

import json
import math
from itertools import combinations, product

import pytest
import torch

from lmsmt import System, read_parses
from lmsmt.base.tensors import pick
from lmsmt.base.tensors.hashing import hash_table_rows
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.syntax.parse import Argument, Parse
from lmsmt.corpus.syntax.tensors import label_key
from lmsmt.corpus.syntax.trees import NONE
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.corpus.vocabulary import Vocabularies, Vocabulary
from lmsmt.features import Merges, Ragged, Source, TrainingData
from lmsmt.features.arguments import ArgumentBatch, Span, completed
from lmsmt.features.bracketing.lexicalized import _chain, segment_boundaries
from lmsmt.features.bracketing.syntax_driven import (
    CROSSING,
    INSIDE,
    MATCH,
    boundary_match,
    bracketing_instances,
)
from lmsmt.features.reordering.arguments import NO_CHANGE, RIGHT_TO_LEFT, UNKNOWN_ORDER
from lmsmt.features.reordering.syntactic import annotate
from lmsmt.search.options import find_options
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.phrases.scoring import PhraseConfig, build_phrase_table
from tests.brute_force import is_block
from tests.helpers import (
    CPU,
    QUICK,
    aligned,
    lines_of,
    parsed,
    random_pairs,
    random_parse,
    random_sentences,
    with_parses,
    write,
)


def batch(sentences):
    words = Vocabulary.from_sentences(sentences)
    return Source.encode(sentences, Vocabularies(words, words), CPU), words


def one_tree(tmp_path, text):
    (parse,) = read_parses(write(tmp_path / "tree", text), "zh")
    return batch([Annotated.of(parse.words, parse)])


def spans(*pairs):
    return map(torch.tensor, zip(*pairs, strict=True))


def same_partition(first, second):
    """Whether two labellings tell the same things apart."""
    return len(set(first)) == len(set(second)) == len(set(zip(first, second, strict=True)))


def test_table_3_2(tmp_path):
    source, words = one_tree(
        tmp_path,
        "(IP (NP (NP (NR xizang)) (NP (NN jinrong) (NN gongzuo)))"
        " (VP (VV qude) (NP (ADJP (JJ xianzhu)) (NP (NN chengji)))))",
    )

    def composite(*labels):
        return int(hash_table_rows(torch.tensor([[label_key(each) if each else NONE for each in labels]])))

    expected = [
        ("jinrong", "NN", composite(None, "NP", "NN")),
        ("gongzuo", "NN", label_key("NP")),
        ("qude", "VV", composite("NP", "IP", "NP")),
        ("qude", "VV", composite("NP", "IP", "NP")),
    ]
    found = annotate(source.trees, *spans((0, 2), (1, 3), (1, 4), (2, 4))).tolist()
    assert found == [[*words.ids([word]), label_key(tag), category] for word, tag, category in expected]


def test_figure_6_2(tmp_path):
    source, _ = one_tree(tmp_path, "(IP (NP (NN a)) (VP (ADVP (AD b)) (VP (VV c) (AS d) (NP (NN e)))))")
    assert boundary_match(source.trees, *spans((1, 2), (2, 4), (1, 4))).tolist() == [
        [MATCH, label_key("ADVP"), NONE],
        [INSIDE, label_key("VP"), NONE],
        [CROSSING, NONE, label_key("VP")],
    ]


def test_table_6_7():
    words = tuple("abcdefghijkl")
    arguments = Argument("ARG0", 0, 6, 0, 7), Argument("ARGM-ADV", 6, 7, 6, 7), Argument("ARG1", 8, 12, 11, 7)
    source, _ = batch([Annotated.of(words, Parse(words, Parse.flat(words).nodes, arguments))])
    start, split, end = spans((1, 4, 6), (1, 4, 7), (1, 6, 7), (9, 11, 12))  # The book counts from 1.
    batch_of = ArgumentBatch(source.syntax, source.words)
    first, last = batch_of.table(batch_of.arguments.start), batch_of.table(batch_of.arguments.end - 1)
    found = completed(Span(0 * start, start - 1, split), Span(0 * start, split, end), first, last)
    assert found.nonzero().tolist() == [[0, 0], [1, 0], [3, 2]]


def test_table_5_3():
    """The links are rebuilt from the text around Figure 5.2."""
    links = [(0, 1), (1, 2), (2, 2), (3, 3), (4, 4), (5, 6), (5, 7), (5, 8), (6, 5)]
    assert list(zip(*segment_boundaries(links, 7), strict=True)) == [
        (1, 1, 0, 0, 0, 1, 0),
        (0, 0, 1, 1, 1, 0, 1),
    ]


def test_all_spans_are_related_to_their_trees_as_loops_relate_them():
    sentences = parsed(random_sentences(0, 60, 9))
    sentences += [each[1:] for each in sentences if len(each) > 1]  # Pieces have unary chains.
    trees = batch(sentences)[0].trees
    rows, expected, rules, paths, base = [], [], [], [], 0
    for nodes in (each.parse.nodes for each in sentences):
        children = [[each for each in nodes if each.parent == row] for row in range(len(nodes))]
        for start, end in combinations(range(nodes[0].end + 1), 2):
            over = [row for row, each in enumerate(nodes) if each.start <= start and end <= each.end]
            if len(over) > 1 and nodes[over[-2]].end - nodes[over[-2]].start == 1:
                over.pop()
            node, inner = nodes[over[-1]], children[over[-1]]
            left = [each.label for each in nodes if each.start == node.start and each.end <= start]
            right = [each.label for each in nodes if each.end == node.end and each.start >= end]
            cut = [[each.label for each in inner if each.start < at < each.end] for at in (start, end)]
            kind = CROSSING if any(cut) else MATCH if node[1:3] == (start, end) else INSIDE
            labels = [left, right, *(cut if any(cut) else [[node.label], []])]
            phrases = [each for row, each in enumerate(nodes) if children[row] and each.label in ("NP", "S")]
            matches = any(each[1:3] == (start, end) for each in phrases)
            crosses = any(a < start < b < end or start < a < end < b for _, a, b, _, _ in phrases)
            rows.append((base + start, base + end))
            expected.append(
                [*(label_key(each[0]) if each else NONE for each in labels), kind, matches, crosses]
            )
            rules.append((node.label, *(each.label for each in inner)))
            paths.append((tuple(nodes[row].label for row in over), over))
        base += nodes[0].end

    start, end = spans(*rows)
    node, boundary = trees.cover(start, end), boundary_match(trees, start, end)
    found = [trees.first_beside(node, start), trees.last_beside(node, end), *boundary.T[[1, 2, 0]]]
    found += trees.look_up(trees.matches_and_crossings(["NP", "S"]), start, end).T
    assert torch.stack(found, dim=1).tolist() == expected
    assert same_partition(trees.rule[node].tolist(), rules)
    assert same_partition(trees.path(node).tolist(), [labels for labels, _ in paths])
    upper = trees.parent[trees.parent[node]]
    assert same_partition(trees.path(node, upper).tolist(), [labels[-3:] for labels, _ in paths])


def test_bracketing_instances_follow_figure_6_1():
    pairs = random_pairs(0, 80, longest=8)
    parses = [random_parse(source) for source, _, _ in pairs]
    corpus = with_parses(aligned(pairs)[0], parses)
    expected, sizes, base = {}, {}, 0
    for (source, _, links), parse in zip(pairs, parses, strict=True):
        for start, split, end in combinations(range(len(source) + 1), 3):
            if is_block(links, start, split) and is_block(links, split, end):
                size = min(b - a for _, a, b, _, _ in parse.nodes if a <= start and end <= b), end - start
                expected.setdefault((base + split, is_block(links, start, end)), []).append(size)
                sizes[base + start, base + end] = size
        base += len(source)
    found = {}
    for start, split, end, label in zip(
        *(each.tolist() for each in bracketing_instances(corpus, corpus.trees())), strict=True
    ):
        found.setdefault((split, label), set()).add(sizes[start, end])
    assert found == {key: {min(each), max(each)} for key, each in expected.items()}


def test_the_markov_chain_equals_brute_force():
    steps = Ragged.from_lengths(torch.randn(7, 2, 2).log_softmax(2), torch.tensor([4, 1, 2]))
    marginals, best = [], []
    for table in steps.tolist():
        weights = {
            labels: math.exp(sum(step[a][b] for step, a, b in zip(table, (0, *labels), labels, strict=False)))
            for labels in product((0, 1), repeat=len(table))
        }
        marginals += [sum(each for labels, each in weights.items() if labels[at]) for at in range(len(table))]
        best += max(weights, key=weights.get)
    assert _chain(steps, best=False).exp().tolist() == pytest.approx(marginals, abs=1e-5)
    assert (_chain(steps, best=True) + 1).tolist() == best


def test_the_examples_of_the_argument_models():
    source, target = (
        ["he", "ate", "the", "fish", "here", "today"],
        ["kyou", "kare", "sakana", "koko", "wo", "tabeta"],
    )
    corpus, words = aligned([(source, target, [(0, 1), (1, 5), (2, 4), (3, 2), (4, 3)])])
    arguments = (
        Argument("A0", 0, 1, 0, 1),
        Argument("A1", 2, 4, 3, 1),
        Argument("TMP", 5, 6, 5, 1),
        Argument("X", 3, 5, 3, 2),
    )
    corpus = with_parses(corpus, [Parse(tuple(source), Parse.flat(source).nodes, arguments)])
    moves, brackets = (
        FeaturePlan.parse(name, {}).create(words).extract_examples(corpus)
        for name in ("argument_reordering", "argument_bracketing")
    )
    assert moves.label.tolist() == [NO_CHANGE, RIGHT_TO_LEFT, UNKNOWN_ORDER, RIGHT_TO_LEFT]
    assert [words.source.words[each] for each in moves.keys[1, 1:5]] == ["ate", "fish", "the", "fish"]
    assert [words.target.words[each - 1] for each in moves.keys[1, 5:]] == [
        "tabeta",
        "sakana",
        "sakana",
        "wo",
    ]
    assert brackets.label.tolist() == [False, True]
    around = [words.source.words[each] for each in brackets.keys[1, 1:]]
    assert around == ["the", "fish", "fish", "here", "the", "ate", "today", "</s>"]


def test_selection_learns_a_particle_that_only_the_tree_tells(tmp_path):
    trees = {"ga": "(S (NP (N cat)) (V sees))", "wo": "(VP (NP (N cat)) (V sees))"}
    parses = read_parses(write(tmp_path / "trees", *trees.values()))
    pairs = [(["cat", "sees"], [particle, "miru"], [(0, 0), (1, 1)]) for particle in trees] * 100
    corpus, words = aligned(pairs)
    corpus = with_parses(corpus, parses * 100)
    feature = FeaturePlan.parse(
        "syntactic_selection", {"max_length": 1, "training": {"l2": 0, "batch_size": 20}}
    ).create(words)
    feature.fit(TrainingData(corpus, tmp_path, CPU, Tokenizer("ja")))
    source = Source.encode([Annotated.of(each.words, each) for each in parses], words, CPU)
    options = find_options(source, build_phrase_table(corpus, PhraseConfig(max_length=1)), 5)
    options = options[pick(options.start == 0)]
    rows = zip(
        options.sentence.tolist(),
        words.target.decode(options.target.words),
        feature.score_rules(source, options),
        strict=True,
    )
    assert {(sentence, word) for sentence, (word,), odds in rows if odds > 0} == {(0, "ga"), (1, "wo")}


def test_siblings_learn_an_order_that_only_the_tree_tells(tmp_path):
    trees = ["(S (NP (D the) (N cat)) (V sees))", "(VP (NP (D the) (N cat)) (V sees))"]
    parses, words = read_parses(write(tmp_path / "trees", *trees)), ["the", "cat", "sees"]
    pairs = [(words, ["neko", "miru"], [(1, 0), (2, 1)]), (words, ["miru", "neko"], [(1, 1), (2, 0)])]
    corpus, vocabularies = aligned(pairs * 100)
    corpus = with_parses(corpus, parses * 100)
    feature = FeaturePlan.parse("sibling_reordering", {"training": {"batch_size": 20}}).create(vocabularies)
    assert feature.extract_examples(corpus[:2]).label.tolist() == [False, True]  # "the" has no link.
    feature.fit(TrainingData(corpus, tmp_path, CPU, Tokenizer("ja")))
    context = feature.prepare(
        Source.encode([Annotated.of(words, each) for each in parses], vocabularies, CPU)
    )

    def values(start, inverted):
        merges = Merges(*spans(*[(sentence, start, 2, 3, inverted) for sentence in (0, 1)]))
        return feature.score_merges(context, merges)

    straight, inverted = values(0, False), values(0, True)
    assert straight[0, 0].exp() > 0.8 and inverted[1, 0].exp() > 0.8
    # The heads count once, and each of the noun phrase's two words may be on the wrong side of the verb.
    assert torch.allclose(straight[:, 0].exp() + inverted[:, 0].exp(), torch.ones(2))
    assert torch.allclose(straight[:, 1], -2 * inverted[:, 0].exp(), atol=1e-5)
    assert torch.allclose(values(1, False), straight * torch.tensor([1, 0.5]))


@pytest.mark.slow
def test_a_system_with_parses_from_training_to_rescoring(toy_system, toy, tmp_path, lmsmt, refused):
    assert "data.annotations=[parses]" in refused(
        "train", f"system={toy_system}", "feature=constituent_matches"
    )
    variant = "variants.syntactic.syntactic_reordering={}"
    table = lmsmt("run", "recipe=flat", "data=toy", f"out={tmp_path}", variant, *QUICK).out
    base, row = json.loads((tmp_path / "ablation.json").read_text()).values()
    scores = row["accuracy"]["syntactic_reordering"]
    assert scores["accuracy"] > 95 > 85 > scores["majority"] and row["bleu"] > 90
    assert row["gain"] == pytest.approx(row["bleu"] - base["bleu"], abs=0.01) and row["p"] < 0.05 < base["p"]
    assert table.startswith((tmp_path / "ablation.md").read_text()) and f"| {row['gain']:+.2f}" in table

    out = tmp_path / "syntactic" / "seed1"
    source, parses, expected = toy / "test.xx", toy / "test.xx.ptb", lines_of(out / "test.out")
    assert "syntactic_reordering" in refused("translate", f"system={out}", f"input={source}")
    assert "line 1: word" in refused(
        "translate", f"system={out}", f"input={source}", f"parses={toy / 'dev.xx.ptb'}"
    )
    assert (
        lmsmt("translate", f"system={out}", f"input={source}", f"parses={parses}").out.splitlines()
        == expected
    )
    assert (
        lmsmt("rescore", f"system={out}", f"source={source}", f"parses={parses}").out.splitlines() == expected
    )
    in_pieces = System.load(out, search={"max_length": 4}).translate(
        lines_of(source), parses=read_parses(parses)
    )
    assert all(in_pieces) and in_pieces != expected

    lmsmt("train", f"system={out}", "feature=argument_bracketing", "features.argument_bracketing={}")
    additive = "features.additive={sentences: 40, nbest: 5, training: {epochs: 1}}"
    lmsmt("train", f"system={out}", "feature=additive", additive, "threads=1")
    assert "argument_bracketing=" in lmsmt("tune", f"system={out}", f"dev={toy / 'test'}", *QUICK).out
