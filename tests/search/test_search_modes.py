"""Forced decoding, forests, the punctuation constraint, and the book's refinements of threshold pruning."""

import json
import math
from dataclasses import replace

import pytest
import torch

from lmsmt import System
from lmsmt.contract.inputs import Spans
from lmsmt.search.chart.neighbours import Neighbours
from lmsmt.search.chart.pruning import dynamic_thresholds
from lmsmt.tables.lm.fragments import score_fragments
from tests.brute_force import enumerate_translations
from tests.helpers import BASELINE, lines_of, nodes, random_decoder, random_sentences, searching, write


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return random_decoder(1, {name: {} for name in BASELINE}, tmp_path_factory.mktemp("decoder"), options=2)


@pytest.mark.parametrize("max_inversion", [None, 2])
def test_forced_decoding_finds_the_best_derivation_of_exactly_the_possible_translations(
    decoder, max_inversion, tmp_path
):
    decoder = searching(decoder, max_inversion=max_inversion)
    for sentence in random_sentences(0, 8, 4):
        possible = enumerate_translations(decoder, sentence, tmp_path)
        references = [
            *possible,
            *(words[1:] for words in possible),
            *((*words, "V") for words in possible),
            ("unseen",),
        ]
        for reference, found in zip(
            references, decoder.force([sentence] * len(references), references), strict=True
        ):
            assert (found and (found.words, found.score)) == (
                (reference, pytest.approx(possible[reference], abs=1e-3)) if reference in possible else None
            )


def test_forced_decoding_when_nothing_can_be_derived(decoder):
    assert decoder.force([["a", "b"]], [["unseen"]]) == [None]
    assert decoder.force([["q", "a"]], [["q"]]) == [None]


def test_forced_decoding_on_the_command_line(toy_system, toy, tmp_path, lmsmt):
    source, references = (lines_of(toy / f"test.{side}")[:3] for side in ("xx", "en"))
    files = (
        f"input={write(tmp_path / 'in', *source)}",
        f"reference={write(tmp_path / 'ref', references[0], 'no way', references[2])}",
    )
    printed = lmsmt("translate", f"system={toy_system}", *files, f"nbest_output={tmp_path / 'nbest'}")
    assert (
        printed.out.split("\n")[:3] == [references[0], "", references[2]] and "Derived 2 of 3" in printed.err
    )
    assert [line[0] for line in lines_of(tmp_path / "nbest")] == ["0", "2"]


def test_a_script_can_read_the_nbest_list_off_the_forest(toy_system, toy, tmp_path, lmsmt):
    sentences = [*lines_of(toy / "test.xx")[:4], ""]
    files = f"input={write(tmp_path / 'in', *sentences)}", f"forest_output={tmp_path / 'forest'}"
    lmsmt("translate", f"system={toy_system}", *files)
    forests = [json.loads(line) for line in lines_of(tmp_path / "forest")]
    assert forests.pop() == {"id": 4, "pieces": []}
    for line, expected in zip(forests, System.load(toy_system).nbest(sentences[:4], 10), strict=True):
        (forest,) = line["pieces"]
        best = [{} for _ in forest["nodes"]]
        for edge in forest["edges"]:
            found = {tuple(edge.get("words", ())): edge["score"]}
            for child in edge.get("children", ()):
                found = {a + b: x + y for a, x in found.items() for b, y in best[child].items()}
            ranked = sorted([*best[edge["head"]].items(), *found.items()], key=lambda pair: pair[1])
            best[edge["head"]] = dict(sorted(dict(ranked).items(), key=lambda pair: -pair[1])[:10])
        assert forest["nodes"][-1] == [0, len(forest["source"])]
        assert list(best[-1].values()) == pytest.approx([each.score for each in expected], abs=1e-3)


@pytest.mark.parametrize("punctuation", [False, True])
def test_the_punctuation_constraint_stops_inversions_across_marks(decoder, punctuation):
    eager = replace(
        searching(decoder, punctuation=punctuation), weights={**decoder.weights, "distortion": [3.0]}
    )
    lists = eager.decode([list("abcde,edcba."), list("a、bcde")], 5, trees=True)
    inverted = [
        node.source for found in lists for each in found for node in nodes(each.tree) if node.inverted
    ]
    assert inverted and any(set(words) & set(",.、") for words in inverted) != punctuation


def test_dynamic_thresholds_follow_the_books_equation():
    zeros = torch.zeros(3, dtype=torch.int64)
    spans = Spans(zeros, zeros, torch.tensor([1, 8, 10]), zeros.bool(), torch.tensor([False, False, True]))
    found = dynamic_thresholds(-math.log(0.1), spans, torch.tensor([10]))
    assert found.neg().exp().tolist() == pytest.approx([0.1 + 0.9 * 0.1, 0.1 + 0.9 * 0.8, 0.1])


def test_neighbours_are_scored_in_the_better_order(decoder, monkeypatch):
    """With unknown words alone there is one translation of each prefix and suffix: the copy."""
    sentence, model, seen = list("VWXYZVX"), decoder.features["lm"].model, []

    def recording(self, spans, states, original=Neighbours.gains):
        seen.append(original(self, spans, states))
        return seen[-1]

    def seam(first, second):
        strings = [each for each in (first + second, first, second) if each]
        scores = score_fragments(model, model.vocabulary.encode(strings))[0]
        return float(2 * scores[0] - scores.sum()) * decoder.weights["lm"][0]

    monkeypatch.setattr(Neighbours, "gains", recording)
    searching(decoder, threshold=9.0, lm_threshold=True).decode([sentence])
    parts = [(sentence[:at], sentence[at : at + 1], sentence[at + 1 :]) for at in range(len(sentence))]
    expected = [max(seam(a, word) + seam(word, b), seam(b, word) + seam(word, a)) for a, word, b in parts]
    assert seen[0].tolist() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("refinement", ["dynamic_threshold", "lm_threshold"])
def test_a_refined_threshold_keeps_other_hypotheses(decoder, refinement):
    sentences = random_sentences(2, 20, 10)
    plain, refined = (
        searching(decoder, threshold=1.0, **{refinement: on}).forests(sentences) for on in (False, True)
    )
    sizes = [sum(len(forest["nodes"]) for (forest,) in each) for each in (plain, refined)]
    assert sizes[1] < sizes[0] if refinement == "dynamic_threshold" else sizes[1] != sizes[0]
