"""The chart's kernel gives what the tensor chart gives, bit for bit, and the thresholds do what they say."""

import math
from copy import deepcopy
from dataclasses import replace
from itertools import product

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.base.tensors import kernels
from lmsmt.corpus.annotations import Annotated
from lmsmt.corpus.raw.tokens import Kind, Token
from lmsmt.features import MergeFeature, OptionSource, RuleFeature
from lmsmt.search.chart.cky import Chart
from lmsmt.search.chart.kernel import chart as kernel_chart
from lmsmt.search.chart.kernel.forms import tabled_log_sigmoid
from lmsmt.search.chart.marginals import CLOSED
from lmsmt.search.config import StackConfig
from tests.helpers import BASELINE, TINY, random_decoder, random_sentences, searching

SENTENCES = random_sentences(0, 25, 24)
MORE = {"backward_lm": {"order": 3}, "class_lm": {"classes": 3}, "recurrent_lm": TINY, "triggers": {}}
MORE |= {"plain": {"type": "boundary_words", "collocations": False}, "neural_bracketing": TINY}


class ByPlace(RuleFeature, MergeFeature):
    def score_rules(self, context, options):
        return (options.start * options.target.words.lengths % 3)[:, None].float()

    def score_merges(self, context, merges):
        return ((merges.split + merges.inverted) % 3)[:, None].float()


class Costly(MergeFeature):
    is_costly, asked = True, 0

    def score_merges(self, context, merges):
        self.asked += len(merges)
        return (merges.start * merges.inverted % 2)[:, None].float()


class Bracketing(ByPlace):
    def permits(self, context, spans):
        return (spans.start == 0) | (spans.end - spans.start == 1) | (spans.start % 2 == 0)


class Offering(OptionSource):
    def offer(self, context, options, helpers):
        wide = options[(options.end + 3 <= context.words.lengths[options.sentence]).nonzero()[::9, 0]]
        return options.concatenate(
            [options, options.offered(wide.sentence, wide.start, wide.end + 3, wide.target)]
        )


OWN = {"by_place": ByPlace, "costly": Costly, "bracketing": Bracketing, "offering": Offering}


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    decoder = random_decoder(5, {name: {} for name in BASELINE} | MORE, tmp_path_factory.mktemp("decoder"))
    own = {name: kind(None, decoder.vocabularies) for name, kind in OWN.items()}
    weights = decoder.weights | {name: [0.1] for name in own} | {"lm": [0.2]}
    return replace(decoder, features=decoder.features | own, weights=weights)


def using(decoder, names=BASELINE, **search):
    return searching(replace(decoder, features={name: decoder.features[name] for name in names}), **search)


@pytest.fixture
def both_ways(monkeypatch):
    """Gives what a job gives by tensors, after checking that it gives the same by the kernel alone."""

    def run(job):
        kernels.unload()
        expected = job()
        assert kernels.load()
        with monkeypatch.context() as patch:
            patch.setattr(Chart, "fill", lambda *_, **__: pytest.fail("The tensor chart searched."))
            assert job() == expected
        return expected

    return run


@pytest.mark.parametrize(
    "search",
    [
        {},
        {"marginal_threshold": None},
        {"marginal_threshold": 0.0},
        {"marginal_threshold": 3.0, "beam": 40, "max_inversion": None},
        {"beam": 1, "candidates": 1, "final_factor": 1},
        {"focus": False, "beam": 4, "threshold": 0.6},
        {"max_inversion": 0},
        {"max_inversion": 2, "options": 2},
    ],
)
def test_translations_and_lists_are_the_same(everything, both_ways, search):
    decoder = using(everything, **search)
    both_ways(lambda: [decoder.decode(SENTENCES, size, trees=True) for size in (1, 30)])


@pytest.mark.parametrize(
    "names",
    [
        ["phrase_scores", "lm"],
        ["plain", "backward_lm", "flat"],
        ["class_lm", "boundary_words", "backward_lm", "lm", "phrase_scores"],
        [*BASELINE, "by_place", "neural_bracketing"],
        [*BASELINE, "costly"],
        [*BASELINE, "bracketing"],
        [*BASELINE, "offering"],
    ],
)
def test_any_rule_and_merge_features_and_several_models(everything, both_ways, names):
    decoder = using(everything, names, max_inversion=4, marginal_threshold=4.0)
    both_ways(lambda: [decoder.decode(SENTENCES, size, trees=True) for size in (1, 10)])


def test_ties_are_broken_alike(everything, both_ways):
    weights = {name: [float(name == "word_count")] * len(each) for name, each in everything.weights.items()}
    decoder = using(replace(everything, weights=weights), beam=3)
    lists = both_ways(lambda: decoder.decode(SENTENCES, 10, trees=True))
    assert sum(len(found) > 1 and found[0].score == found[1].score for found in lists) > 10


def test_forests_and_the_stack_search_over_them_are_the_same(everything, both_ways, monkeypatch):
    monkeypatch.setattr(kernel_chart, "_NODES_PER_WORD", 0)  # The arrays must then grow.
    monkeypatch.setattr(kernel_chart, "_EDGES_PER_WORD", 1)
    both_ways(lambda: using(everything, beam=4).forests(SENTENCES))
    stack = using(everything, [*BASELINE, "recurrent_lm"], beam=3, stack=StackConfig("forest"))
    both_ways(lambda: stack.decode(SENTENCES[:8], 5, trees=True))


def test_walls_bar_the_same_inversions(everything, both_ways):
    special = {2: Token("<b>", Kind.OPENING), 4: Token("</b>", Kind.CLOSING)}
    special |= {6: Token("%s", Kind.PLACEHOLDER), 8: Token("%d", Kind.PLACEHOLDER)}
    plain = [[*each[:10], ",", *each[10:]] for each in SENTENCES if len(each) > 12]
    marked = [Annotated.of(each, None, None) for each in plain]
    for each in marked[1:]:
        each.raw = [special.get(place, Token(word)) for place, word in enumerate(each)]
    free, walled = using(everything), using(everything, punctuation=True)
    found = [
        both_ways(lambda job=job: job[0].decode(job[1], 5))
        for job in product((free, walled), (plain, marked))
    ]
    assert all(one != other for at, one in enumerate(found) for other in found[:at])


def test_new_weights_and_parameters_take_effect_at_once(everything, both_ways):
    decoder = deepcopy(using(everything))
    before = both_ways(lambda: decoder.decode(SENTENCES))
    decoder.weights["word_count"][0] += 1
    reweighted = both_ways(lambda: decoder.decode(SENTENCES))
    decoder.features["boundary_words"].head.bias.data += 5
    assert before != reweighted != both_ways(lambda: decoder.decode(SENTENCES))


def test_the_tensor_chart_takes_what_the_kernel_cannot(everything):
    decoder, broken = using(everything, [*BASELINE, "triggers"]), deepcopy(using(everything))
    expected = decoder.decode(SENTENCES[:5], 5)
    assert kernels.load() and decoder.decode(SENTENCES[:5], 5) == expected
    broken.features["boundary_words"].head.bias.data.fill_(torch.nan)
    with pytest.raises(LmsmtError, match="'boundary_words' gave NaN"):
        broken.decode(SENTENCES)


def test_a_costly_feature_skips_closed_cells(everything):
    asked = []
    for threshold in (None, 1.0):
        everything.features["costly"].asked = 0
        using(everything, [*BASELINE, "costly"], marginal_threshold=threshold).decode(SENTENCES)
        asked.append(everything.features["costly"].asked)
    assert 0 < asked[1] < asked[0] / 2


@pytest.mark.parametrize("seed", range(3))
def test_thresholds_follow_from_the_max_marginals_of_all_trees(everything, seed):
    sentence = max(random_sentences(seed, 9, 7), key=len)
    decoder = using(everything, ["phrase_scores", "lm", "flat", "distortion"], marginal_threshold=5.0)
    batch, length = decoder.lay_out([sentence]), len(sentence)
    scores, states = batch.scorer.start(batch.options)
    guesses = scores + batch.scorer.rest_costs(states, len(scores))
    flat, distortion = decoder.weights["flat"][0], decoder.weights["distortion"][0]

    def trees(start, end):
        own = guesses[(batch.options.start == start) & (batch.options.end == end)]
        found = [(float(own.max()), {(start, end)})] if len(own) else []
        merge = max(flat * math.log(0.8), flat * math.log(0.2) + distortion * (end - start))
        for split in range(start + 1, end):
            for (one, left), (other, right) in product(trees(start, split), trees(split, end)):
                found.append((one + other + merge, {(start, end), *left, *right}))
        return found

    every, chart, margin = trees(0, length), batch.chart(), 5.0 * 0.2
    chart.fill(keep_edges=False)
    for start, end, threshold in zip(
        batch.cells.spans.start[1:], batch.cells.spans.end[1:], chart.thresholds[1:], strict=True
    ):
        span = int(start), int(end)
        slack = (
            margin + max(score for score, spans in every if span in spans) - max(score for score, _ in every)
        )
        expected = CLOSED if slack < 0 else slack + margin / 2 * (length - (end - start) <= 2)
        assert float(threshold) == pytest.approx(float(expected), abs=1e-4)


def test_the_tabled_log_sigmoid():
    odds = torch.cat([torch.linspace(-30, 30, 100_001), torch.tensor([-torch.inf, torch.inf])])
    torch.testing.assert_close(
        tabled_log_sigmoid(odds), torch.nn.functional.logsigmoid(odds), atol=3e-6, rtol=1e-6
    )
