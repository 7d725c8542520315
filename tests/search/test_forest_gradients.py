"""The forest with gradients, against enumeration and against numerical derivatives."""

import math
from collections import Counter
from dataclasses import replace

import pytest
import torch
from torch import nn

from lmsmt.base.tensors import kernels
from lmsmt.features import MergeFeature, RuleFeature
from lmsmt.search.differentiable.forest import ScoredForest
from lmsmt.search.forest.reading import read_out
from tests.brute_force import enumerate_derivations
from tests.helpers import BASELINE, TINY, random_decoder, random_sentences, searching
from tests.search.gaps.grammars import with_grammar

UNPRUNED = {"beam": 700, "candidates": 20_000, "options": 2, "marginal_threshold": None}
SHARPNESS = 0.7


def forest_of(decoder, sentences, sharpness=SHARPNESS, weights=None):
    weights = weights or {
        name: torch.tensor(each, dtype=torch.float64) for name, each in decoder.weights.items()
    }
    return ScoredForest(decoder, sentences, weights, sharpness)


def parts_of(forest):
    """The options and the merges as `enumerate_derivations` writes them, each after its sentence."""
    options, words = forest.options, forest._batch.source.strings(forest.options.target.words)
    places = zip(options.start.tolist(), options.end.tolist(), words, strict=True)
    merges = [
        (sentence, tuple(rest))
        for sentence, *rest in zip(*(each.tolist() for each in forest.merges.columns()), strict=True)
    ]
    return list(zip(options.sentence.tolist(), places, strict=True)), merges


@pytest.mark.parametrize(
    ("seed", "max_inversion", "longest", "compiled"),
    [(1, None, 4, False), (3, 2, 5, False), (3, 2, 5, True), (4, 0, 6, True)],
)
def test_without_pruning_all_sums_equal_enumeration(seed, max_inversion, longest, compiled, tmp_path):
    decoder = random_decoder(
        seed, {name: {} for name in BASELINE}, tmp_path, max_inversion=max_inversion, **UNPRUNED
    )
    sentences = random_sentences(seed, 8, longest)
    if compiled:
        kernels.load()
    forest, counts = forest_of(decoder, sentences), Counter()

    partitions, lengths, entropies, marginals, spans = (
        [],
        [],
        [],
        Counter(),
        torch.zeros_like(forest.span_marginals()),
    )
    for number, sentence in enumerate(sentences):
        derivations = enumerate_derivations(decoder, sentence, tmp_path)
        scores = SHARPNESS * torch.tensor([each.score for each in derivations], dtype=torch.float64)
        shares = scores.softmax(0).tolist()
        partitions.append(float(scores.logsumexp(0)))
        lengths.append(sum(share * len(each.words) for share, each in zip(shares, derivations, strict=True)))
        entropies.append(-sum(share * math.log(share) for share in shares))
        for share, each in zip(shares, derivations, strict=True):
            for word in each.words:
                counts[number, word] += share
            for part in each.parts:
                marginals[number, part] += share
                spans[number, part[0], part[1 if len(part) == 3 else 2]] += share

    assert max(entropies) > 1.5
    by_word = enumerate(searching(decoder, sharpness=SHARPNESS).word_marginals(sentences))
    assert {(row, word): each for row, own in by_word for word, each in own.items()} == pytest.approx(
        counts, abs=1e-3
    )
    options, merges = parts_of(forest)
    found = torch.cat([forest.option_marginals(), forest.merge_marginals()]).tolist()
    assert dict(zip([*options, *merges], found, strict=True)) == pytest.approx(marginals, abs=1e-3)
    assert forest.log_partition().tolist() == pytest.approx(partitions, abs=1e-3)
    assert forest.entropy().tolist() == pytest.approx(entropies, abs=2e-3)
    assert torch.allclose(forest.span_marginals(), spans, atol=1e-3)
    assert forest.expectation(options=forest.options.target.words.lengths).tolist() == pytest.approx(
        lengths, abs=1e-3
    )
    assert forest.expected_values()["word_count"][:, 0].tolist() == pytest.approx(lengths, abs=1e-3)


class Tabled(RuleFeature, MergeFeature):
    def __init__(self, vocabularies):
        super().__init__(None, vocabularies)
        self.table = torch.randn(3, 2, dtype=torch.float64)

    def score_rules(self, context, options):
        return self.table[options.start % 3, :1].sin() * options.target.words.lengths[:, None]

    def score_merges(self, context, merges):
        return self.table[merges.split % 3, merges.inverted.long()][:, None].square()

    def score_derivations(self, context, derivations):
        zeros = self.table.new_zeros(len(derivations), 1)
        values = zeros.index_add(0, derivations.rule_owner, self.score_rules(context, derivations.rules))
        return values.index_add(0, derivations.merge_owner, self.score_merges(context, derivations.merges))


def test_the_gradients_for_a_feature_and_for_all_weights_pass_gradcheck(tmp_path):
    decoder = random_decoder(
        1, {name: {} for name in ("word_count", "lm", "flat", "boundary_words")}, tmp_path, **UNPRUNED
    )
    feature, sentences = Tabled(decoder.vocabularies), [list("abc"), list("dq")]
    decoder = replace(
        decoder, features={**decoder.features, "own": feature}, weights={**decoder.weights, "own": [0.5]}
    )

    def outputs(table, vector):
        feature.table = table
        forest = forest_of(
            decoder, sentences, weights=dict(zip(decoder.features, vector.split(1), strict=True))
        )
        values = forest.expected_values()
        # The order of the options and of the merges follows their scores, so they are summed by their places.
        merges = torch.zeros(4, dtype=torch.float64).index_add(
            0, forest.merges.split, forest.merge_marginals()
        )
        options = torch.zeros(4, dtype=torch.float64).index_add(
            0, forest.options.end, forest.option_marginals()
        )
        inversions = forest.expectation(merges=forest.merges.inverted)
        sums = (
            forest.log_partition(),
            forest.span_marginals(),
            forest.entropy(),
            forest.best_lists(2, False)[1],
        )
        return *sums, merges, options, inversions, values["lm"], values["own"]

    vector = torch.tensor([each for (each,) in decoder.weights.values()], dtype=torch.float64)
    inputs = feature.table.clone().requires_grad_(), vector.requires_grad_()
    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-3, atol=2e-3, rtol=1e-2)
    assert all(each.count_nonzero() == 5 for each in torch.autograd.grad(outputs(*inputs)[0].sum(), inputs))


RICH = {
    **{name: {} for name in (*BASELINE, "backward_lm", "jump_width", "lexicalized_reordering")},
    **dict.fromkeys(("neural_bracketing", "joint_model"), TINY),
}
WITH_GAPS = {name: {} for name in ("phrase_scores", "gap_counts", "lm", "flat", "boundary_words")}


@pytest.fixture(scope="module", params=["phrases", "gaps"])
def decoder(request, tmp_path_factory):
    has_gaps = request.param == "gaps"
    decoder = random_decoder(
        2, WITH_GAPS if has_gaps else RICH, tmp_path_factory.mktemp("decoder"), beam=4, max_inversion=4
    )
    return with_grammar(decoder, 2) if has_gaps else decoder


@pytest.mark.parametrize("recombination", ["state", "unicity", "none"])
def test_a_sharp_pruned_forest_has_the_values_of_the_best_translation(decoder, recombination):
    decoder, sentences = searching(decoder, recombination=recombination), random_sentences(5, 12, 9)
    forest, best = (
        forest_of(decoder, sentences, sharpness=1e5),
        [each for (each,) in decoder.decode(sentences)],
    )
    assert (forest.log_partition() / 1e5).tolist() == pytest.approx([each.score for each in best], abs=1e-3)
    for name, values in forest.expected_values().items():
        assert torch.allclose(values, values.new_tensor([each.features[name] for each in best]), atol=0.02), (
            name
        )


def test_samples_come_as_often_as_their_probabilities_say(decoder):
    sentences, count = [list("abcd"), list("e"), list("qcb")], 4000
    forest = forest_of(decoder, sentences, sharpness=1.5)
    lists, scores = forest.sampled_lists(count, torch.Generator().manual_seed(0), trees=True)
    shares = (scores.view(-1, count) - forest.log_partition()[:, None]).exp().tolist()
    for found, own in zip(read_out(lists, decoder.vocabularies.target, True), shares, strict=True):
        keys = [(str(each.tree), round(each.score, 4)) for each in found]
        counts, expected = Counter(keys), dict(zip(keys, own, strict=True))
        assert len(counts) > 1 and 0.8 < sum(expected.values()) < 1.001
        for key, times in counts.most_common(10):
            assert abs(times - count * expected[key]) < 4 * math.sqrt(times)


def test_gradients_reach_all_parameters_of_the_networks(tmp_path):
    networks = dict.fromkeys(("neural_reordering", "neural_bracketing", "phrase_selection", "additive"), TINY)
    decoder = random_decoder(0, {"lm": {}, **networks}, tmp_path)
    modules = nn.ModuleDict({name: decoder.features[name] for name in networks}).requires_grad_()
    kernels.load()
    forest_of(decoder, random_sentences(0, 40, 9)).entropy().sum().backward()
    idle = [name for name, each in modules.named_parameters() if each.grad is None or not each.grad.any()]
    assert [name for name in idle if "band_" not in name and not name.endswith("bias")] == []
