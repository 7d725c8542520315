"""`lmsmt lexicon`, and the feature that uses a lexicon."""

import random
import re

import numpy as np
import pytest
from scipy import sparse

from lmsmt import LmsmtError, System
from lmsmt.corpus.glossary import Term, read_glossary
from lmsmt.tools.lexicon.ranking import propagate
from tests.helpers import QUICK, lines_of, write


def test_propagation_reaches_the_harmonic_solution():
    weights = np.random.default_rng(0).random((8, 8))
    weights = (weights + weights.T) * (weights + weights.T > 0.8) * (1 - np.eye(8))
    laplacian, seeds, free = np.diag(weights.sum(1)) - weights, [5, 1, 2], [0, 3, 4, 6, 7]
    expected = np.linalg.solve(laplacian[np.ix_(free, free)], weights[np.ix_(free, seeds)])
    found = propagate(sparse.csr_array(weights), np.array(seeds), 200)
    assert found[free] == pytest.approx(expected, abs=1e-5) and (found[seeds] == np.eye(3)).all()


@pytest.mark.parametrize("method", ["similarity", "cooccurrence", "direct"])
def test_a_renamed_corpus_gives_back_its_renaming(method, tmp_path, lmsmt):
    draw = random.Random(0)
    lines = [[(start + draw.randrange(6)) % 30 for _ in range(8)] for start in draw.choices(range(30), k=600)]
    files = [
        f"{side}={write(tmp_path / side, *(' '.join(f'{side[0]}{word}' for word in line) for line in lines))}"
        for side in ("source", "target")
    ]
    for name, words in (("seeds", range(0, 30, 2)), ("gold", range(1, 30, 2))):
        files.append(f"{name}={write(tmp_path / name, *(f's{word} t{word}' for word in words))}")
    printed = lmsmt("lexicon", *files, f"method={method}", "size=2", "edges=10", f"output={tmp_path / 'out'}")
    assert "top-1 100.0%" in printed.err and read_glossary(tmp_path / "out")[0] == Term("s1", "t1", 1.0)


def test_a_system_gives_seeds(toy, toy_system, lmsmt):
    printed = lmsmt(
        "lexicon", f"source={toy / 'train.xx'}", f"target={toy / 'train.en'}", f"system={toy_system}"
    )
    assert int(re.search(r"(\d+) seeds", printed.err)[1]) > 20


def test_the_ways_to_write_terms(tmp_path):
    path = write(tmp_path / "terms", "a b\tc\t0.5", "", "a  c", "a b ||| c d")
    assert read_glossary(path) == [Term("a b", "c", 0.5), Term("a", "c"), Term("a b", "c d")]
    for line, complaint in (("a", "has no terms"), ("a b c", "line 1: the translation may start at any")):
        with pytest.raises(LmsmtError, match=complaint):
            read_glossary(write(path, line))


@pytest.mark.parametrize("force", [False, True])
def test_a_glossary_translates_unknown_words_and_can_force_known_ones(force, toy, tmp_path, lmsmt):
    lines = [line.capitalize() for line in lines_of(toy / "test.xx") if " puso " in line][:20]
    terms = write(tmp_path / "terms", "Puso\tGolden Gate", "zor blat\tgizmo")
    data = f"data.train={toy / 'dev'} data.source=xx data.target=en features.glossary.force={force}"
    lmsmt(
        "run",
        "recipe=flat",
        *data.split(),
        f"features.glossary.path={terms}",
        f"out={tmp_path / 'out'}",
        *QUICK,
    )
    system = System.load(tmp_path / "out")
    assert lines and [each.count("Golden Gate") for each in system.translate(lines)] == [
        force * line.count("puso") for line in lines
    ]
    ((best,),) = system.nbest(["li zor blat li zor ."], 1)
    assert best.words.count("gizmo") == best.words.count("zor") == best.copied == 1


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("terms.tsv", '"rotes Haus"\t"red house"\t"0.5"\n\n"Bär"\t"bear"\t\n'),
        ("terms.csv", "Source,Target,Score\r\nrotes Haus,red house,0.5\r\nBär,bear,\r\n"),
        ("terms.csv", "\ufeffrotes Haus;red house;0,5\nBär;bear;1\n;;\n"),
        ("terms.txt", "rotes Haus ||| red house ||| 0.5\nBär  bear\n"),
    ],
)
def test_a_glossary_is_read_however_it_was_saved(name, text, tmp_path):
    (tmp_path / name).write_bytes(text.encode())
    assert read_glossary(tmp_path / name) == [("rotes Haus", "red house", 0.5), ("Bär", "bear", 1.0)]


def test_a_score_that_is_no_number_is_refused(tmp_path):
    with pytest.raises(LmsmtError, match="line 3: this is no pair"):
        read_glossary(write(tmp_path / "terms.tsv", "Haus\thouse\t1", "Bär\tbear\t0.5", "Uhr\tclock\t0.x"))
