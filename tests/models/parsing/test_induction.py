"""The sampler of tags."""

import random
from collections import Counter
from itertools import product

import numpy as np
import pytest

from lmsmt.corpus.syntax.dependencies import ROOT, Word
from lmsmt.models.parsing.induction.tagging import InductionConfig, induce_tags
from lmsmt.models.parsing.induction.trees import Trees, sample_states


def test_beam_sampling_visits_a_branching_tree_as_often_as_its_posterior_says():
    numbers, copies, parents = np.random.default_rng(0), 4000, [0, 1, 1, 3]
    transitions = np.pad(numbers.dirichlet([2, 2], 3), ((0, 0), (1, 0)))
    emissions = numbers.uniform(0.1, 1, (4, 3))
    above = [0, *(parent and parent + 4 * copy for copy in range(copies) for parent in parents)]
    trees = Trees(np.array(above), np.arange(len(above)).clip(max=1))
    states, table = trees.group, np.concatenate([np.ones((1, 3)), np.tile(emissions, (copies, 1))])
    for _ in range(30):
        slices = transitions[states[trees.parent], states] * numbers.random(len(states))
        states = sample_states(trees, np.array([0, 1, 1]), transitions, table[:, 1:], slices, numbers)

    odds = {
        own: np.prod(transitions[np.array([0, *own])[parents], own] * emissions[range(4), own])
        for own in product([1, 2], repeat=4)
    }
    seen = Counter(map(tuple, states[1:].reshape(-1, 4)))
    assert [seen[each] / copies for each in odds] == pytest.approx(
        np.array([*odds.values()]) / sum(odds.values()), abs=0.02
    )


@pytest.mark.parametrize("model", ["monolingual", "joint", "independent"])
def test_only_the_bilingual_models_split_a_homograph(model):
    """The noun is translated as a verb or as a noun, and only the translation of its head tells which."""
    draw = random.Random(0)
    senses = [draw.randrange(2) for _ in range(300)]
    treebank = [[Word("riyou", "N", "NOUN", 1, "obj"), Word("suru", "V", "VERB", ROOT, "root")]] * len(senses)
    aligned = [[[word]] for sense in senses for word in (("use", "can"), ("usage", "pay"))[sense]]
    tagged = induce_tags(treebank, aligned, InductionConfig(model, iterations=150))
    counts = Counter((noun.tag, sense) for (noun, _), sense in zip(tagged, senses, strict=True))
    purity = sum(max(counts[tag, 0], counts[tag, 1]) for tag in {tag for tag, _ in counts}) / len(senses)
    assert purity < 0.65 if model == "monolingual" else purity > 0.95
    assert all(noun.tag.startswith("N_") and noun.coarse_tag == "NOUN" for noun, _ in tagged)
