"""Both searches with gaps against enumeration, and their totals against values from scratch."""

import math
import pickle
from dataclasses import replace
from functools import cache
from itertools import product

import pytest
import torch

from lmsmt import LmsmtError, Tree
from lmsmt.base.tensors import kernels
from lmsmt.contract.placement import Search, place
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.search.config import StackConfig
from lmsmt.system.features import FeaturePlan
from lmsmt.tables.phrases.rules.config import LabelConfig
from tests.gpu.stand_in import any_gpu, on_gpu
from tests.helpers import (
    FEW_EPOCHS,
    FEW_TOPICS,
    TINY,
    fitted_feature,
    nodes,
    parsed,
    random_decoder,
    random_sentences,
    searching,
    weighted_total,
)
from tests.search.gaps.grammars import (
    finder_for,
    fitted_on_rules,
    grammar_of,
    rules_of,
    ways_to_match,
    with_grammar,
)

PLAIN = ["phrase_scores", "word_count", "unknown_words", "gap_counts", "lm"]
IN_CHART = {
    **{name: {} for name in ("flat", "merge_count", "boundary_words", "backward_lm", "subtree_lexicon")},
    "triggers": {"distance": 2, "min_count": 1},
    "two_neighbor": {"anchors": "frequency", "frequent": 3, **FEW_EPOCHS},
    "syntactic_reordering": FEW_EPOCHS,
}
IN_STACK = {"backtracking": {}, "jump_width": {}, "lexicalized_reordering": {}, "recurrent_lm": TINY}
ON_RULES = {"example_distance": {"classes": [2, 3]}, "topics": FEW_TOPICS}
SPANS = StackConfig("spans", beam=5000, candidates=50_000)
LABELS = LabelConfig("target", grouping="exchange", groups=3)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    directory = tmp_path_factory.mktemp("decoder")
    features = {name: {} for name in PLAIN} | IN_CHART | IN_STACK
    decoder = with_grammar(random_decoder(1, features, directory, options=2, max_inversion=None), 1)
    more = {name: fitted_on_rules(name, each, 1, directory) for name, each in ON_RULES.items()}
    weights = {name: [-0.3] * each.size for name, each in more.items()}
    return replace(decoder, features=decoder.features | more, weights=decoder.weights | weights)


def using(decoder, names, **search):
    return searching(replace(decoder, features={name: decoder.features[name] for name in names}), **search)


def applications(decoder, sentence):
    """Gives for a span each rule that spells it: its target, label, score, and the span and label of each
    gap."""
    rules, weights = rules_of(decoder.table, decoder.vocabularies, decoder.config.options), decoder.weights

    @cache
    def at(start, end):
        found = []
        for rule in rules:
            gaps = [each for each in rule.target if isinstance(each, int)]
            values = {"phrase_scores": rule.scores, "word_count": [len(rule.target) - len(gaps)]}
            values["gap_counts"] = [len(gaps) == 1, len(gaps) == 2, gaps == [1, 0]]
            for spans in ways_to_match(rule.source, sentence, start, end):
                score = weighted_total({name: weights[name] for name in values}, values)
                found.append((rule.target, rule.label, score, list(zip(spans, rule.gap_labels, strict=True))))
        if end - start == 1 and not found:
            found.append(
                ((sentence[start],), "X", weights["word_count"][0] + weights["unknown_words"][0], [])
            )
        return found

    return at


def filled(target, fillers):
    return tuple(word for each in target for word in (fillers[each] if isinstance(each, int) else [each]))


def best_scores(found):
    best = {}
    for key, score in found:
        best[key] = max(score, best.get(key, -math.inf))
    return best


def assert_lists_equal(decoder, sentence, strings):
    """`strings` has the best score of each translation, without the language model."""
    model, size = decoder.features["lm"].model, 30
    totals = model(model.vocabulary.encode(strings)) * decoder.weights["lm"][0] + torch.tensor(
        [*strings.values()]
    )
    expected = dict(zip(strings, totals.tolist(), strict=True))
    (found,) = decoder.decode([sentence], size)
    assert [each.score for each in found] == pytest.approx(sorted(expected.values())[::-1][:size], abs=1e-3)
    assert [each.score for each in found] == pytest.approx([expected[each.words] for each in found], abs=1e-3)


@pytest.mark.parametrize(
    ("labels", "limit", "span"),
    [(LabelConfig(), None, 15), (LabelConfig(), 0, 3), (LABELS, 0, 4), (LABELS, 2, 15)],
)
def test_without_pruning_the_chart_equals_enumeration(everything, labels, limit, span):
    search = {"beam": 400, "candidates": 20_000, "focus": False, "max_inversion": limit, "rule_span": span}
    decoder = using(with_grammar(everything, 1, labels=labels), [*PLAIN, "flat"], **search)

    def enumerated(sentence):
        at = applications(decoder, sentence)

        @cache
        def derive(start, end):
            found = []
            for target, label, score, gaps in at(start, end):
                choices = [
                    [(words, own) for (words, has), own in derive(*gap).items() if has == wanted]
                    for gap, wanted in gaps
                ]
                for chosen in product(*choices) if not gaps or end - start <= span else ():
                    words = filled(target, [words for words, _ in chosen])
                    found.append(((words, label), score + sum(own for _, own in chosen)))
            may_invert = limit is None or end - start <= limit
            for split, inverted in product(range(start + 1, end), (False, True)):
                if may_invert or (start == 0 and not inverted):
                    prior = decoder.weights["flat"][0] * math.log(0.2 if inverted else 0.8)
                    for ((left, _), one), ((right, _), other) in product(
                        derive(start, split).items(), derive(split, end).items()
                    ):
                        found.append(((right + left if inverted else left + right, "X"), one + other + prior))
            return best_scores(found)

        return best_scores((words, score) for (words, _), score in derive(0, len(sentence)).items())

    for sentence in random_sentences(3, 6, 4):
        assert_lists_equal(decoder, sentence, enumerated(sentence))


def test_without_pruning_the_stack_of_spans_equals_enumeration(everything):
    decoder = using(with_grammar(everything, 1, shape="normal"), [*PLAIN, "backtracking"], stack=SPANS)
    height, width, glue = decoder.weights["backtracking"]

    def enumerated(sentence):
        at = applications(decoder, sentence)

        @cache
        def derive(start, end, is_inner):
            steps = []
            for target, _, score, gaps in at(start, end):
                words = tuple(each for each in target if isinstance(each, str))
                steps.append((words, score, [gaps[each][0] for each in target[len(words) :]]))
            for low, high in product(range(start, end + 1), repeat=2):
                sides = [each for each in ((start, low), (high, end)) if each[0] < each[1]]
                for target, _, score, gaps in at(low, high) if low < high and sides else ():
                    steps += [
                        (target, score + glue, order)
                        for order in {tuple(sides), tuple(sides[::-1])}
                        if not gaps
                    ]
            found = []
            for words, score, gaps in steps:
                score += height * is_inner + (width * (gaps[0][1] - gaps[0][0]) if len(gaps) == 2 else 0)
                parts = (derive(*gap, is_inner or at + 1 < len(gaps)).items() for at, gap in enumerate(gaps))
                found += [
                    (sum((each for each, _ in chosen), words), score + sum(own for _, own in chosen))
                    for chosen in product(*parts)
                ]
            return best_scores(found)

        return derive(0, len(sentence), False)

    for sentence in random_sentences(4, 6, 4):
        assert_lists_equal(decoder, sentence, enumerated(sentence))


def test_the_glue_of_the_stack_gives_fewer_orders_than_an_itg(everything):
    decoder = using(everything, ["word_count"], stack=SPANS)
    assert [len(each) for each in decoder.decode([list("pqrs"), list("pqrst"), list("pqrstu")], 1000)] == [
        20,
        72,
        272,
    ]


def test_the_papers_trace(everything, tmp_path):
    """Figure 2 of Watanabe, Tsukada and Isozaki, with letters for the Japanese words, whose places it
    gives."""
    target = ["The", "international", "terrorism", "also", "is", "a", "possible", "threat", "in", "Japan"]
    links = [(2, 0), (0, 1), (1, 2), (5, 3), (9, 4), (10, 5), (6, 6), (7, 6), (8, 7), (4, 8), (3, 9)]
    finder, names, words = finder_for(
        [(list("abcdefghijk"), target, links)], max_length=1, span=11, shape="normal"
    )
    features = {
        name: fitted_feature(name, {}, finder.corpus, words, tmp_path)
        for name in ("lm", "backtracking", "phrase_count", "unknown_words")
    }
    weights = {"lm": [1.0], "backtracking": [0.0, 0.0, -1.0], "phrase_count": [1.0], "unknown_words": [-9.0]}
    decoder = replace(
        everything, table=grammar_of(finder, names), vocabularies=words, features=features, weights=weights
    )
    ((best,),) = searching(decoder, stack=SPANS, options=20).decode([list("abcdefghijk")], trees=True)
    assert list(best.words) == target and best.links == sorted(links)
    assert best.tree.rule == ((1, "c", 2), ("The", 1, 2))
    also = best.tree.children[1]
    assert also.rule == ((1, "f", 2), ("also", 2, 1)) and [len(each.source) for each in also.children] == [
        2,
        5,
    ]
    assert best.features["backtracking"][1] >= 2 + 5 and best.features["backtracking"][2] == 0


@pytest.mark.parametrize("compiled", [False, True])
@pytest.mark.parametrize(
    ("names", "search"),
    [
        ([*IN_CHART, *ON_RULES, "recurrent_lm"], {"max_inversion": 4, "rule_span": 6}),
        (["boundary_words"], {"recombination": "unicity", "threshold": 3.0, "lm_threshold": True}),
        ([*IN_STACK, "topics"], {"stack": StackConfig("spans"), "max_inversion": 6}),
    ],
    ids=["chart", "unicity", "stack"],
)
def test_totals_links_and_trees_agree_with_the_words(everything, names, search, compiled):
    if compiled:
        kernels.load()
    decoder, sentences = using(everything, [*PLAIN, *names], **search), parsed(random_sentences(5, 20, 12))
    weights, gaps = {name: decoder.weights[name] for name in decoder.searched}, 0
    known = {each[:2] for each in rules_of(decoder.table, decoder.vocabularies)}
    for sentence, found in zip(sentences, decoder.decode(sentences, 8, trees=True), strict=True):
        assert len({each.words for each in found}) == len(found)
        for each in found:
            assert each.score == pytest.approx(weighted_total(weights, each.features), abs=2e-3)
            assert (each.tree.source, each.tree.target) == (tuple(sentence), each.words)
            assert all(each.words[j] == sentence[i] for i, j in each.links if sentence[i] in "qX")
            assert pickle.loads(pickle.dumps(each.tree)) == each.tree
            rules = [node.rule for node in nodes(each.tree) if node.rule]
            gaps += len(rules)
            for source, target in rules if "stack" not in search else ():
                numbered = tuple(word if isinstance(word, str) else word - 1 for word in target)
                assert (tuple(word if isinstance(word, str) else None for word in source), numbered) in known
    assert gaps > 50


def test_one_label_gives_the_output_without_labels(everything):
    decoder, sentences = using(everything, [*PLAIN, "boundary_words"]), random_sentences(6, 20, 10)
    one, several = (with_grammar(decoder, 1, labels=replace(LABELS, groups=groups)) for groups in (1, 3))
    assert one.decode(sentences, 5) == decoder.decode(sentences, 5) != several.decode(sentences, 5)


@pytest.mark.parametrize("labels", [LabelConfig(), LABELS])
def test_forcing_a_translation_finds_its_best_derivation(everything, labels):
    decoder = using(
        with_grammar(everything, 1, labels=labels), PLAIN, beam=200, candidates=5000, max_inversion=0
    )
    sentences = random_sentences(7, 12, 5)
    wanted = [found[-1] for found in decoder.decode(sentences, 6)]
    forced = decoder.force(sentences, [each.words for each in wanted])
    assert [each.words for each in forced] == [each.words for each in wanted]
    assert [each.score for each in forced] == pytest.approx([each.score for each in wanted], abs=1e-3)
    assert any(any(each.features["gap_counts"]) for each in forced)
    assert decoder.force([["a", "b"]], [["nothing"]]) == [None]


def test_a_forest_holds_the_rules(everything):
    ((forest,),) = using(everything, PLAIN).forests([list("abcde")])
    rules = [edge for edge in forest["edges"] if "seams" in edge]
    assert rules and all(len(each["seams"]) == len(each["children"]) and each["words"] for each in rules)


@pytest.mark.parametrize("names", [[*IN_CHART, *ON_RULES], IN_STACK], ids=["chart", "stack"])
def test_a_gpu_gives_the_same(everything, names):
    decoder = using(everything, [*PLAIN, *names], stack=StackConfig("spans" if names is IN_STACK else None))
    sentences = parsed(random_sentences(8, 5, 7))
    expected = [[each.words for each in found] for found in decoder.decode(sentences, 3)]
    decoder = replace(decoder, features=pickle.loads(pickle.dumps(decoder.features)))
    with any_gpu():
        assert [[each.words for each in found] for found in on_gpu(decoder).decode(sentences, 3)] == expected


def test_what_cannot_work_is_refused_by_name(everything):
    for names, search, message in [
        (["jump_width"], {}, "jump_width cannot score rules with gaps"),
        (["backtracking"], {}, "backtracking scores the steps of"),
        (["flat"], {"stack": SPANS}, "flat scores the merges"),
        (["lm"], {"stack": StackConfig("forest")}, "not order=forest"),
    ]:
        with pytest.raises(LmsmtError, match=message):
            using(everything, names, **search).decode([["a"]])
    plans = [
        FeaturePlan.parse(name, {})
        for name in ("neural_bracketing", "joint_model", "local_lexicon", "sparse_words")
    ]
    assert all(place(each.create(everything.vocabularies), Search(has_gaps=True)).refusal for each in plans)
    assert {each.type for each in plans} < FEATURE_TYPES.keys()


def test_a_tree_with_gaps_is_written_drawn_and_respelt():
    red, car = Tree(("rouge",), ("red",)), Tree(("voiture",), ("car",))
    tree = Tree.join(Tree.fill(("la", 1, "très", 2), ("the", "very", 2, 1), [car, red]), Tree((".",), (".",)))
    assert " ".join(tree.target) == "the very red car ."
    assert str(tree) == '[ ( "la [1] très [2]"/"the very [2] [1]" "voiture"/"car" "rouge"/"red" ) "."/"." ]'
    assert (
        str(tree.respelt("abcde", "VWXYZ")) == '[ ( "a [1] c [2]"/"V W [2] [1]" "b"/"Y" "d"/"X" ) "e"/"Z" ]'
    )
    assert [start for start, _ in tree.placed_nodes()] == [0, 0, 1, 3, 4]
    assert tree.own_runs() == [(0, 1), (2, 3), (3, 4), (1, 2), (4, 5)]
    assert "the very [2] [1]" in tree.svg()
