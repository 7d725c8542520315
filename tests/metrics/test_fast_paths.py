"""The quick ways to count give what the plain ones give."""

import random

import numpy as np
import pytest
from sacrebleu.metrics import TER, lib_ter

from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.bleu import Bleu, References
from lmsmt.metrics.edits import ter
from lmsmt.metrics.edits.compiled import BandedDistance


def words(draw, longest, letters="abcd"):
    return draw.choices(letters, k=draw.randint(0, longest))


@pytest.mark.parametrize("longest", [(6, 6), (70, 70), (3, 200), (150, 10)])
def test_the_compiled_edit_distance_is_that_of_sacrebleu(longest):
    draw = random.Random(1)
    for _ in range(60):
        found, wanted = words(draw, longest[0], "abcde"), ["a", *words(draw, longest[1])]
        assert BandedDistance(wanted)(found) == lib_ter.BeamEditDistance(wanted)(found)


def test_ter_is_the_same_with_it(monkeypatch):
    draw, own = random.Random(2), lib_ter.BeamEditDistance
    found, wanted = ([" ".join(["a", *words(draw, 14, "abcdefgh")]) for _ in range(40)] for _ in "ab")
    expected = TER().corpus_score(found, [wanted]).score
    monkeypatch.setattr(ter, "_MUCH_WORK", 0)
    monkeypatch.setattr(own, "__call__", None)
    assert ter.Ter(ReferenceSet.of_files([wanted], "none")).measure(found, False).value == expected
    assert lib_ter.BeamEditDistance is own


def test_the_statistics_of_whole_lists_are_those_of_single_sentences():
    draw = random.Random(3)
    references = [[words(draw, 9) for _ in range(draw.randint(1, 3))] for _ in range(30)]
    translations = [(draw.randrange(30), words(draw, 12, "abcz")) for _ in range(500)]
    expected = [References(references[row]).statistics(each) for row, each in translations]
    metric = Bleu(ReferenceSet([list(map(" ".join, each)) for each in references], "none"))
    rows, lines = zip(*((row, " ".join(each)) for row, each in translations), strict=True)
    assert metric.statistics(np.array(rows), lines).tolist() == expected
