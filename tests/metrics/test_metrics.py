import json
import math
import os
import random
import statistics

import numpy as np
import pytest
import torch
from sacrebleu.metrics import BLEU, TER

from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.bleu import Bleu, References, bleu
from lmsmt.metrics.corpus import compare, evaluate
from lmsmt.metrics.gold.alignment import alignment_scores
from lmsmt.metrics.ribes import reference_positions, ribes
from lmsmt.metrics.significance import holm
from tests.helpers import write


def test_bleu_statistics_equal_sacrebleu():
    draw = random.Random(0)
    found, *references = (
        [draw.choices("abc", k=draw.randint(0, 9 + n)) for _ in range(200)] for n in range(3)
    )
    statistics = np.sum(
        [References(each).statistics(words) for words, *each in zip(found, *references, strict=True)], axis=0
    )
    expected = BLEU(tokenize="none").corpus_score(
        list(map(" ".join, found)), [list(map(" ".join, each)) for each in references]
    )
    assert statistics.tolist() == [*expected.counts, *expected.totals, expected.ref_len]
    assert 100 * bleu(statistics) == pytest.approx(expected.score)


def test_ribes_counts_pairs_in_order():
    assert ribes("abcd", "abcd") == 1 and ribes("dcba", "abcd") == 0 and ribes("", "abcd") == 0
    assert ribes("cdab", "abcd") == pytest.approx(2 / 6)
    assert ribes("abx", "abcd") == pytest.approx((2 / 3) ** 0.25 * math.exp(1 - 4 / 3) ** 0.1)


def test_ribes_tells_repeated_words_apart_by_their_neighbours():
    assert reference_positions("xbyxa", "xayxb") == [3, 4, 2, 3, 1]
    assert reference_positions("zxz", "xax") == []


def test_alignment_error_rate():
    scores = alignment_scores([[(0, 0), (1, 1), (2, 2)]], [[(0, 0), (3, 3)]], [[(0, 0), (3, 3), (1, 1)]])
    assert scores == pytest.approx({"aer": 100 * (1 - 3 / 5), "precision": 200 / 3, "recall": 50})


def test_gold_links_may_come_through_a_pipe(tmp_path, lmsmt):
    reading, writing = os.pipe()
    os.write(writing, b"0-0 3-3 1?1\n")
    os.close(writing)
    printed = lmsmt(
        "evaluate", f"input={write(tmp_path / 'links', '0-0 1-1 2-2')}", f"gold=/dev/fd/{reading}"
    )
    os.close(reading)
    assert printed.out == "AER 40.00  precision 66.67  recall 50.00\n"


def test_the_command_takes_several_references_with_gaps(tmp_path, lmsmt, refused):
    found = write(tmp_path / "found", "a b c d e", "f g h i")
    first, second = (
        write(tmp_path / "first", "v w x y z", "f g h i"),
        write(tmp_path / "second", "a b c d e", ""),
    )
    scores = json.loads(lmsmt("evaluate", f"input={found}", f"reference=[{first},{second}]", "json=true").out)
    assert [scores[name] for name in ("bleu", "chrf", "ter", "ribes")] == pytest.approx([100, 100, 0, 100])
    assert "has 2 lines but" in refused(
        "evaluate", f"input={found}", f"reference={write(tmp_path / 'short', 'a')}"
    )


def test_the_peers_bleu_is_reproduced(data, lmsmt):
    files = f"input={data}/moses-jaen/test.niutrans.en", f"reference={data}/enja50k/test.en"
    assert lmsmt("evaluate", *files, "tokenize=none").out.startswith("BLEU 28.90")


def test_the_bootstrap_agrees_with_sacrebleu_and_with_the_normal_interval():
    draw = random.Random(0)
    references = [" ".join(draw.choices("abcdefgh", k=12)) for _ in range(300)]

    def noisy(share):
        return [
            " ".join(word if draw.random() > share else "x" for word in line.split()) for line in references
        ]

    metric = Bleu(ReferenceSet.of_files([references], "none"))
    runs, baseline = [noisy(0.2), noisy(0.2)], noisy(0.3)
    scores = [evaluate(each, [references], "none")["bleu"] for each in (*runs, baseline)]
    found = compare(runs, [baseline], metric)
    assert found["gain"] == pytest.approx((scores[0] + scores[1]) / 2 - scores[2]) and found["p"] < 0.05
    assert compare([baseline], [baseline], metric) == {
        "gain": 0,
        "low": 0,
        "high": 0,
        "p": 1,
        "detectable": 0,
    }

    # The interval must be about as wide as the gains of independent test sets are spread.
    single = compare(runs[:1], [baseline], metric)
    judges = [References([line.split()]) for line in references]

    def score(lines):
        return 100 * bleu(
            np.sum([each.statistics(line.split()) for each, line in zip(judges, lines, strict=True)], 0)
        )

    gains = [score(noisy(0.2)) - score(noisy(0.3)) for _ in range(50)]
    assert (single["high"] - single["low"]) / 3.92 == pytest.approx(statistics.stdev(gains), rel=0.25)


def test_ter_on_two_cores_is_sacrebleus():
    draw = random.Random(0)
    ours, theirs = ([" ".join(draw.choices("abcd", k=5)) for _ in range(250)] for _ in range(2))
    torch.set_num_threads(2)
    assert evaluate(ours, [theirs], "none")["ter"] == TER().corpus_score(ours, [theirs]).score


def test_holms_correction_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])
