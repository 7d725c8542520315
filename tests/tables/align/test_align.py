import json
import math
from collections import Counter
from functools import partial
from itertools import pairwise, product

import pytest
import torch

from lmsmt import LmsmtError
from lmsmt.tables.align.hmm.batches import make_batches
from lmsmt.tables.align.hmm.lexicon import Lexicon, PairCounts
from lmsmt.tables.align.hmm.models import HiddenMarkovModel, Model1
from lmsmt.tables.align.links import read_alignment
from lmsmt.tables.align.symmetrize import HEURISTICS, symmetrize
from tests.helpers import aligned, lines_of, random_pairs, write

NULL = 0.2


def path_probability(model, linked, unlinked, path):
    """One alignment's probability by the model's definition. None in `path` is the null word."""
    probability, position = 1.0, -1
    for generated, given in enumerate(path):
        if given is None:
            probability *= NULL * unlinked[generated]
            continue
        weights = [1.0] * len(linked)
        if isinstance(model, HiddenMarkovModel):
            table = model.jump_weights.view(3, -1)[int(position == -1)].tolist()
            weights = [table[len(table) // 2 + to - position] for to in range(len(linked))]
        probability *= (1 - NULL) * weights[given] / sum(weights) * linked[given][generated]
        position = given
    if isinstance(model, HiddenMarkovModel) and model.end_jump:
        table = model.jump_weights.view(3, -1)[2].tolist()
        weights = {at: table[len(table) // 2 + len(linked) - 1 - at] for at in range(-1, len(linked))}
        probability *= weights[position] / sum(weights.values())
    return probability


def random_model(kind, pairs):
    """A model with random parameters, and the one batch of `pairs`."""
    (batch,), word_pairs = make_batches(aligned(pairs)[0])
    lexicon = Lexicon(*word_pairs.T, PairCounts(len(word_pairs), torch.arange(0), 0.0), smoothing=0.0)
    lexicon.counts.settled.uniform_()
    lexicon.totals.fill_(1.0)
    lexicon.null_probability = torch.rand_like(lexicon.null_probability)
    model = kind(lexicon, NULL)
    if isinstance(model, HiddenMarkovModel):
        model.jump_weights = torch.rand_like(model.jump_weights)
    return model, batch


@pytest.mark.parametrize("kind", [Model1, HiddenMarkovModel, partial(HiddenMarkovModel, end_jump=False)])
def test_posteriors_equal_sums_over_all_alignments(kind):
    pairs = random_pairs(1, 12, longest=4)
    model, batch = random_model(kind, pairs)
    for sentence, found, linked, unlinked in zip(
        batch.sentences, model.posteriors(batch), *model.lexicon.emissions(batch), strict=True
    ):
        source, target, _ = pairs[sentence]
        paths = list(product([None, *range(len(source))], repeat=len(target)))
        weights = [
            path_probability(model, linked[: len(source)].tolist(), unlinked.tolist(), path) for path in paths
        ]
        expected = torch.zeros_like(found)
        for i, j in product(range(len(source)), range(len(target))):
            expected[i, j] = sum(
                w for w, path in zip(weights, paths, strict=True) if path[j] == i
            ) / math.fsum(weights)
        torch.testing.assert_close(found, expected, atol=1e-5, rtol=0)


def test_end_jumps_are_reweighted_by_how_often_they_are_taken_and_offered():
    pairs = random_pairs(2, 12, longest=4)
    model, batch = random_model(HiddenMarkovModel, pairs)
    before = model.jump_weights.view(3, -1)[2, 12:].clone()  # By the number of words after the last link.
    taken, offered = torch.zeros_like(before), torch.zeros_like(before)
    for sentence, linked, unlinked in zip(batch.sentences, *model.lexicon.emissions(batch), strict=True):
        source, target, _ = pairs[sentence]
        mass = torch.zeros_like(before)
        for path in product([None, *range(len(source))], repeat=len(target)):
            last = [-1, *(given for given in path if given is not None)][-1]
            mass[len(source) - 1 - last] += path_probability(
                model, linked[: len(source)].tolist(), unlinked.tolist(), path
            )
        taken += mass / mass.sum()
        offered[: len(source) + 1] += before[: len(source) + 1] / before[: len(source) + 1].sum()

    model.posteriors(batch)
    model.update()
    torch.testing.assert_close(
        model.jump_weights.view(3, -1)[2, 12:], before * (taken + 0.1) / (offered + 0.1)
    )


def test_inner_jumps_are_offered_from_wherever_they_are_taken():
    pairs = random_pairs(3, 12, longest=4)
    model, batch = random_model(HiddenMarkovModel, pairs)
    weights = model.jump_weights.view(3, -1)
    expected = torch.zeros(2, *weights.shape)  # Taken, and offered.
    for sentence, linked, unlinked in zip(batch.sentences, *model.lexicon.emissions(batch), strict=True):
        size, target = len(pairs[sentence][0]), pairs[sentence][1]
        paths = list(product([None, *range(size)], repeat=len(target)))
        masses = [path_probability(model, linked[:size].tolist(), unlinked.tolist(), path) for path in paths]
        jumps = Counter()
        for path, mass in zip(paths, masses, strict=True):
            for jump in pairwise([-1, *(given for given in path if given is not None)]):
                jumps[jump] += mass
        for (start, end), mass in jumps.items():
            kind, reach, share = int(start == -1), slice(12 - start, 12 - start + size), mass / sum(masses)
            expected[0, kind, 12 + end - start] += share
            expected[1, kind, reach] += share * weights[kind, reach] / weights[kind, reach].sum()
    model.posteriors(batch)
    torch.testing.assert_close(model.counts.view_as(expected)[:, :2], expected[:, :2], atol=1e-4, rtol=0)


def test_each_symmetrisation_adds_its_kind_of_link():
    agreed, side, corner, both_free, one_free, neither_free = (0, 0), (0, 1), (1, 2), (5, 5), (7, 0), (1, 0)
    forward, backward = {agreed, side, corner, both_free}, {agreed, one_free}
    expected = {
        "intersection": {agreed},
        "grow": {agreed, side},
        "grow-diag": {agreed, side, corner},
        "grow-diag-final-and": {agreed, side, corner, both_free},
        "grow-diag-final": {agreed, side, corner, both_free, one_free},
        "union": forward | backward,
    }
    assert {name: set(symmetrize(forward, backward, name)) for name in HEURISTICS} == expected
    assert neither_free not in symmetrize({(0, 0), (1, 1), neither_free}, {(0, 0), (1, 1)}, "grow-diag-final")


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("1-1 3-2", "count from 1"),
        ("0-0 1-2", "swapped"),
        ("0-0 7-7", "tokenised differently"),
        ("0:1", "is no link"),
    ],
)
def test_bad_links_are_refused_with_their_likely_cause(tmp_path, line, complaint):
    with pytest.raises(LmsmtError, match=f"line 2: .*{complaint}"):
        read_alignment(write(tmp_path / "links", "", line), [(1, 1), (3, 2)])


@pytest.mark.parametrize(
    "option", ["aligner.stem=0", "aligner.symmetrize=posterior", "aligner.hmm_iterations=0"]
)
def test_the_command_links_true_translations_and_keeps_lines_in_step(toy, tmp_path, lmsmt, option):
    source, target = (["", *lines_of(toy / f"train.{language}")] for language in ("xx", "en"))
    files = write(tmp_path / "source", *source), write(tmp_path / "target", *target)
    links = lmsmt("align", f"source={files[0]}", f"target={files[1]}", option).out.splitlines()
    assert len(links) == len(source) and links[0] == ""
    pairs = [
        (words.split()[int(link.split("-")[0])], translation.split()[int(link.split("-")[1])])
        for words, translation, line in zip(source, target, links, strict=True)
        for link in line.split()
    ]
    partners = [word for word, translation in pairs if translation == "cat"]
    assert max(map(partners.count, partners)) > 0.9 * " ".join(target).split().count("cat")


def test_hansards_error_rate(data, tmp_path, lmsmt):
    corpus = data / "hansards"
    links = lmsmt("align", f"source={corpus / 'train.en'}", f"target={corpus / 'train.fr'}").out.splitlines()
    found = write(tmp_path / "links", *links[:447])
    assert (
        json.loads(lmsmt("evaluate", f"input={found}", f"gold={corpus / 'first447.gold'}", "json=true").out)[
            "aer"
        ]
        <= 11
    )
