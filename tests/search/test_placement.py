"""Where features are placed, and that a prefix feature keeps its other levels wherever it runs."""

from dataclasses import dataclass, replace
from itertools import product

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.contract.placement import Place, place, place_all
from lmsmt.features import (
    ExpansionFeature,
    Feature,
    JumpFeature,
    MergeFeature,
    PrefixFeature,
    Record,
    RuleFeature,
    StateFeature,
)
from lmsmt.search.config import SearchConfig, StackConfig
from lmsmt.search.totals import require_right_totals
from tests.helpers import BASELINE, nodes, random_decoder, random_sentences, searching, weighted_total


@dataclass(frozen=True)
class Counted(Record):
    count: torch.Tensor


class Steps(PrefixFeature):
    """It gives 1 for each word, and for the end."""

    def first_states(self, context, sentence):
        return Counted(0 * sentence)

    def next_states(self, context, states, rows, symbols):
        return states[rows]

    def score_symbols(self, context, states, rows, symbols):
        return torch.ones(len(rows), 1)


class WholeSentences(Steps):
    def score_derivations(self, context, derivations):
        return derivations.words.lengths[:, None] + 1.0


class Pairs(RuleFeature):
    def prepare(self, source):
        return 10.0

    def score_rules(self, context, options):
        return torch.full((len(options), 1), context)


class Inversions(MergeFeature):
    def score_merges(self, context, merges):
        return 10.0 * merges.inverted[:, None]


class Joins(StateFeature):
    def start_states(self, context, options):
        return torch.zeros(len(options), 1), Counted(0 * options.start)

    def join_states(self, context, first, second, inverted):
        return torch.full((len(inverted), 1), 10.0), first


class Jumps(JumpFeature):
    def score_jumps(self, context, last, following):
        return torch.full((len(last), 1), 10.0)


class Expanding(ExpansionFeature):
    pass


COUNTS = {
    Pairs: lambda tree: (len(list(nodes(tree))) + 1) // 2,
    Jumps: lambda tree: (len(list(nodes(tree))) + 1) // 2,
    Joins: lambda tree: len(list(nodes(tree))) // 2,
    Inversions: lambda tree: sum(each.inverted for each in nodes(tree)),
}


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return random_decoder(2, {name: {} for name in BASELINE}, tmp_path_factory.mktemp("decoder"), beam=4)


def made(*bases, **flags):
    return type("Mixed", bases, flags)(None, None)


def having(decoder, feature, order):
    feature.vocabularies = decoder.vocabularies
    features, weights = {**decoder.features, "mixed": feature}, {**decoder.weights, "mixed": [0.05]}
    return searching(replace(decoder, features=features, weights=weights), stack=StackConfig(order))


@pytest.mark.parametrize("order", [None, "forest", "itg"])
@pytest.mark.parametrize("level", COUNTS)
def test_the_levels_of_a_prefix_feature_add_up_wherever_it_runs(decoder, level, order):
    sentences = random_sentences(3, 4, 6)
    for bases in [(Steps, level), (level, Steps), (WholeSentences, level)]:
        mixed = having(decoder, made(*bases), order)
        entries = [each for found in mixed.decode(sentences, 8, trees=True) for each in found]
        counts = [COUNTS[level](each.tree) for each in entries]
        expected = [[len(each.words) + 1 + 10 * count] for each, count in zip(entries, counts, strict=True)]
        assert any(counts) and [each.features["mixed"] for each in entries] == expected
        require_right_totals(mixed, sentences)


def test_a_forced_total_counts_each_level_of_a_prefix_feature_once(decoder):
    mixed, sentences = having(decoder, made(Steps, Pairs), "forest"), random_sentences(3, 4, 6)
    for each in mixed.force(sentences, [best.words for (best,) in mixed.decode(sentences)]):
        assert each.score == pytest.approx(weighted_total(mixed.weights, each.features), abs=1e-3)


def test_steps_may_replace_the_other_levels(decoder):
    mixed = having(decoder, made(Steps, Pairs, replaces_levels=True), "forest")
    for (best,) in mixed.decode(random_sentences(3, 4, 6)):
        assert best.features["mixed"] == [len(best.words) + 1]


def test_the_constraint_of_a_prefix_feature_is_obeyed(decoder):
    only_from_the_left = lambda self, context, spans: (spans.start == 0) | (spans.end - spans.start == 1)  # noqa: E731
    for permits, is_obeyed in [(only_from_the_left, True), (Feature.permits, False)]:
        lists = having(decoder, made(Steps, permits=permits), "forest").decode(
            random_sentences(3, 9, 7), 9, True
        )
        merges = [node for found in lists for each in found for node in nodes(each.tree) if node.children]
        assert all(len(each.children[1].source) == 1 for each in merges) == is_obeyed


def search(order=None, has_gaps=False, direction="left_to_right"):
    return SearchConfig(stack=StackConfig(order, direction)).for_placing(has_gaps)


@pytest.mark.parametrize(
    ("feature", "where", "expected"),
    [
        (made(Pairs), search(), Place.CHART),
        (made(Pairs), search("forest"), Place.CHART),
        (made(Pairs), search("free"), Place.STACK),
        (made(Pairs, rescore_only=True), search(), Place.SECOND_PASS),
        (made(Feature), search("spans", True), Place.SECOND_PASS),
        (made(Steps), search(), Place.SECOND_PASS),
        (made(Steps), search("forest"), Place.STACK),
        (made(Steps), search("forest", direction="right_to_left"), Place.SECOND_PASS),
        (made(Steps, Pairs), search(), Place.SECOND_PASS),
        (made(Steps, Pairs, direction=None), search(), Place.CHART),
        (made(Inversions), search(has_gaps=True), Place.CHART),
        (made(Jumps), search("spans", True), Place.STACK),
        (made(Pairs), search(has_gaps=True), "cannot score rules with gaps"),
        (made(Jumps), search(has_gaps=True), "cannot score rules with gaps"),
        (made(Steps, Pairs), search("spans", True), "cannot score rules with gaps"),
        (made(Steps, Inversions), search("free"), "scores the merges of a tree"),
        (made(Joins, scores_text=True), search("skip"), "features.tried.rescore_only=true"),
        (made(Expanding), search(), "order=spans"),
    ],
)
def test_a_feature_is_placed_or_refused_with_a_reason(feature, where, expected):
    if isinstance(expected, Place):
        assert place_all({"tried": feature}, where)["tried"].place == expected
    else:
        assert place(feature, where).place == Place.REFUSED
        with pytest.raises(LmsmtError, match=f"^tried .*{expected}"):
            place_all({"tried": feature}, where)


def test_no_search_applies_only_some_of_a_features_levels():
    orders = [None, "forest", "monotone", "skip", "itg", "free", "spans"]
    for level, order, direction in product(COUNTS, orders, [None, "left_to_right", "right_to_left"]):
        placed = place(made(Steps, level, direction=direction), search(order, order == "spans"))
        assert place(made(level)).levels in placed.levels and (
            not placed.applied or placed.applied == placed.levels
        )
