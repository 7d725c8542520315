"""Pools of several systems' lists, pseudo-references, and rescoring from Python."""

import random
import unicodedata

import numpy as np
import pytest

from lmsmt import LmsmtError, rescore
from tests.helpers import lines_of, write


def noisy(seed, count, share):
    """References, and a text in which a `share` of their words is wrong."""
    words, noise = random.Random(count), random.Random(seed)
    references = [words.choices("abcdefghijklmnop", k=9) for _ in range(count)]
    found = [
        [word if noise.random() > share else noise.choice("uvwxyz") for word in each] for each in references
    ]
    return [list(map(" ".join, each)) for each in (references, found)]


def test_python_gets_the_very_entries_back_best_first():
    odd = unicodedata.normalize("NFD", "é  ||| x\n")
    found = rescore(
        [[("a", 1), (odd, np.float32(3)), {"text": "c", "score": 2, "features": {"lm": -4}}], [], [""], []]
    )
    assert [[each.text for each in own] for own in found] == [[odd, "c", "a"], [], [""], []]
    assert found[0][1].features == {"lm": [-4], "list_total": [2]}
    assert rescore(found, weights={"lm": -1.0})[0][0].text == "c"


def test_tuned_weights_are_kept_and_used_again(tmp_path, lmsmt):
    references, good = noisy(0, 30, 0.1)
    lists = [[bad, own] for bad, own in zip(noisy(1, 30, 0.6)[1], good, strict=True)]
    scores = {"mine": [[0, 1]] * 30}
    tuned = rescore(
        lists,
        scores=scores,
        dev={"lists": lists, "reference": references, "scores": scores},
        weights_output=tmp_path / "w",
    )
    assert tuned.scores["dev"]["after"] > tuned.scores["dev"]["before"] + 30
    for weights in (tuned.weights, tmp_path / "w"):
        assert rescore(lists, scores=scores, weights=weights) == tuned
    files = (
        write(tmp_path / "lists", *(each for own in lists for each in own)),
        write(tmp_path / "mine", *"01" * 30),
    )
    printed = lmsmt(
        "rescore",
        f"nbest_input={files[0]}",
        "nbest=2",
        f"scores.mine={files[1]}",
        f"weights={tmp_path / 'w'}",
    )
    assert printed.out.splitlines() == [each[0].text for each in tuned] == good


@pytest.mark.parametrize(
    ("lists", "options", "message"),
    [
        (["a", "b"], {}, r"write \[entries\]"),
        ([["a", 3]], {}, "3 is no entry"),
        ([[("a", float("nan"))]], {}, "lists, line 1"),
        ([["a"]], {"source": ["x", "y"]}, "Give all as many"),
        ([["a"]], {"mbr_gains": "chrf"}, "mbr_gain"),
        ([["a"]], {"mbr": 2, "mbr_gain": "chrf:3"}, "takes no argument"),
        ([["a"]], {"aggregate": True}, "Add mbr=100"),
        ([["a"], ["b"]], {"mbr": 2, "pseudo_references": [["a"], []]}, "no entry for sentence 1"),
    ],
)
def test_bad_data_in_memory_is_refused_by_name(lists, options, message):
    with pytest.raises(LmsmtError, match=message):
        rescore(lists, **options)


@pytest.mark.parametrize("aggregate", [False, True])
def test_pseudo_references_take_the_place_of_the_entries(aggregate):
    lists, options = (
        [["the cat", "the cats", "a dog"]],
        {"mbr": 3, "mbr_gain": "chrf", "aggregate": aggregate},
    )
    assert "cat" in rescore(lists, **options)[0][0].text
    assert rescore(lists, pseudo_references=[["dog", "a dog barks"]], **options)[0][0].text == "a dog"


def test_a_tuned_pool_beats_its_best_system():
    dev, test = ([noisy(seed, count, 0.25) for seed in range(5)] for count in (60, 61))
    found = rescore(
        *(each for _, each in test),
        reference=test[0][0],
        dev={"lists": [each for _, each in dev], "reference": dev[0][0]},
    )
    alone = [
        rescore([[line] for line in each], reference=test[0][0]).scores["source"]["after"] for _, each in test
    ]
    assert found.scores["source"]["after"] > max(alone) + 10
    assert found.weights.keys() == {"origin", "list_total", "utility_bleu"}


def test_files_of_any_kind_are_pooled_as_plain_text(tmp_path, lmsmt, refused):
    moses = write(
        tmp_path / "moses",
        "0 ||| a hou@@ se . ||| lm= 1 ||| -70",
        "0 ||| a cat . ||| lm= 2 ||| -72",
        "1 ||| no . ||| lm= 1 ||| -9",
    )
    plain, output = write(tmp_path / "plain", "A house.", "Yes."), tmp_path / "output"
    printed = lmsmt("rescore", f"nbest_input=[{moses},{plain}]", f"nbest_output={output}", "utilities=[]")
    assert printed.out == "A house.\nNo.\n"
    assert [line.split(" ||| ")[1:3] for line in lines_of(output)[:3]] == [
        ["A house.", "origin= 1 0 list_total= 0 0"],
        ["A house.", "origin= 0 1 list_total= 0 0"],
        ["A cat.", "origin= 1 0 list_total= -2 0"],
    ]
    assert lmsmt("rescore", f"nbest_input={plain}", f"nbest_input={moses}").out == "a house .\nno .\n"
    short = write(tmp_path / "short", "A house.")
    assert "has 2 sentences but" in refused("rescore", f"nbest_input=[{plain},{short}]")
    assert "same systems" in refused(
        "rescore", f"nbest_input=[{plain},{moses}]", f"dev.nbest_input={plain}", f"dev.reference={plain}"
    )


def test_the_chosen_entry_keeps_the_unicode_form_of_its_list(tmp_path, lmsmt):
    line = unicodedata.normalize("NFD", "été")
    assert (
        lmsmt("rescore", f"nbest_input={write(tmp_path / 'list', f'0 ||| {line} ||| 0')}").out == f"{line}\n"
    )
