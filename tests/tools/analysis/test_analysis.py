"""Reordering patterns and constituent matching, against the book's examples and counts by hand."""

import json
import random
from itertools import combinations

import pytest

from lmsmt import Tree, read_parses
from lmsmt.cli.commands.run import ablation
from lmsmt.corpus.syntax.parse import Parse
from lmsmt.tools.analysis.matching import matched_constituents, matching_rates
from lmsmt.tools.analysis.patterns import Pattern, find_pattern
from lmsmt.tools.analysis.reordering import Aligned, judge, summarize
from tests.helpers import write


def pattern(*targets):
    """Of a node over one word for each list of target positions."""
    ((_, children),) = Parse.flat(["f"] * len(targets)).branching()
    return find_pattern(children, [(i, j) for i, own in enumerate(targets) for j in own])


@pytest.mark.parametrize(
    ("targets", "expected"),
    [
        ([[1], [0]], "[2][1]"),
        ([[3], [0, 1]], "[2]_[1]"),
        ([[1, 3], [2], [0]], "[3][1&2]"),  # As a and b in Figure 3.9.
        ([[0, 2], [3], [1]], "None"),  # As its g: those that overlap are no neighbours.
        ([[0, 2], [1]], "None"),
        ([[1], [2], [0, 3], [4]], "[1&2&3][4]"),
        ([[1], [], [0]], "[3][2][1]"),
        ([[], [1], [0]], "[1][3][2]"),
        ([[], []], "[1][2]"),
    ],
)
def test_patterns(targets, expected):
    assert str(pattern(*targets)) == expected


def test_the_match_of_section_3_5_4():
    system = Pattern(((2,), (0, 1)))
    references = [Pattern(tuple((child,) for child in order)) for order in ((2, 0, 1), (2, 1, 0), (1, 2, 0))]
    assert [system.has_order_of(each) for each in references] == [True, True, False]


def test_a_pattern_holds_each_child_once_and_in_the_order_of_its_links():
    draw = random.Random(0)
    for _ in range(500):
        targets = [draw.sample(range(12), draw.choice([0, 1, 1, 2])) for _ in range(draw.randint(2, 5))]
        if found := pattern(*targets):
            assert sorted(child for group in found.groups for child in group) == list(range(len(targets)))
            spans = [[j for child in group for j in targets[child]] for group in found.groups]
            assert all(max(early) < min(late) for early, late in combinations(filter(None, spans), 2))


def test_scores_count_the_nearest_reference_and_gaps(tmp_path):
    (parse,) = read_parses(write(tmp_path / "tree", "(S (NP (D a) (N b)) (VP (V c) (N d)))"))

    def aligned(text):
        return Aligned(
            list(text), [("abcd".index(word.lower()), at) for at, word in enumerate(text) if word != "-"]
        )

    verdicts = judge(parse, aligned("AB-DC"), [aligned("abcd"), aligned("A-BDC")])
    assert [(each.rule, str(each.system), str(each.reference)) for each in verdicts] == [
        ("S -> NP VP", "[1]_[2]", "[1][2]"),
        ("NP -> D N", "[1][2]", "[1]_[2]"),
        ("VP -> V N", "[2][1]", "[2][1]"),
    ]
    assert (summarize(verdicts)["without_gaps"]["f1"], round(summarize(verdicts)["with_gaps"]["f1"])) == (
        100,
        33,
    )
    scores = summarize(judge(parse, aligned("ACBD"), [aligned("ABDC")]))
    assert (scores["reference_r_rate"], round(scores["system_r_rate"])) == (100, 67)
    assert scores["without_gaps"] == pytest.approx({"precision": 50, "recall": 100 / 3, "f1": 40})


def test_a_constituent_is_matched_by_whole_phrases_in_one_run(tmp_path):
    (parse,) = read_parses(write(tmp_path / "tree", "(S (NP (D a) (N b)) (VP (V c) (NP (D d) (N e))))"))
    a, b, c, de, bc = (Tree(tuple(words), ("x",)) for words in ("a", "b", "c", "de", "bc"))
    derivations = {
        Tree.join(Tree.join(a, b), Tree.join(c, de, True)): [True, True, True, True],
        Tree.join(Tree.join(a, bc), de): [True, False, False, True],
        Tree.join(Tree.join(a, Tree.join(b, c, True)), de): [True, False, False, True],
        Tree.join(Tree.join(a, Tree.join(b, c), True), de, True): [True, False, False, True],
        Tree.join(a, Tree.join(b, Tree.join(c, de))): [True, True, True, True],
    }
    for derivation, expected in derivations.items():
        assert list(matched_constituents(parse, derivation)) == list(zip([5, 2, 3, 2], expected, strict=True))
    rates = matching_rates([(5, True), (6, False), (10, True), (21, False)])
    assert [each["rate"] for each in rates.values()] == [50, 100, 50, None, None, 0]


def test_the_command(toy_system, toy, tmp_path, lmsmt, refused):
    command = "analyze", f"system={toy_system}", f"source={toy / 'test.xx'}", f"reference={toy / 'test.en'}"
    assert "parses=" in refused(*command)
    command += (f"parses={toy / 'test.xx.ptb'}",)
    own = json.loads(lmsmt(*command, "json=true").out)
    assert own["all"]["without_gaps"]["f1"] > 90 and own["matching"]["all"]["nodes"] == own["all"]["nodes"]
    assert next(iter(own["rules"]["PP -> NP IN"]["reference_patterns"])) == "[2][1]"
    assert "| VP -> NP VBZ" in lmsmt(*command).out

    text, links = tmp_path / "monotone", tmp_path / "links"
    lmsmt(
        "translate",
        f"system={toy_system}",
        f"input={toy / 'test.xx'}",
        "search.max_inversion=0",
        f"output={text}",
        f"alignment_output={links}",
    )
    other = json.loads(lmsmt(*command, f"input={text}", f"alignment={links}", "json=true").out)
    assert (
        other["all"]["without_gaps"]["f1"] < own["all"]["without_gaps"]["f1"] - 10 and "matching" not in other
    )
    same = json.loads(lmsmt(*command, f"input={toy / 'test.en'}", "json=true").out)
    assert same["all"]["with_gaps"]["f1"] == 100
    assert "1 lines" in refused(*command, f"reference_alignment={write(links, '0-0')}")


def test_a_machine_that_slows_down_does_not_change_the_time_of_a_variant(monkeypatch):
    slowness = iter([1, 1, 2, 2, 2, 2])
    monkeypatch.setattr(ablation, "timeit", lambda work, number: work() * next(slowness))
    assert ablation._time_ratio(lambda: 3.0, lambda: 2.0) == 1.5
