"""Confusion networks and forests against the paper's figures and enumeration, and `lmsmt combine`."""

import random
import re
from itertools import product
from operator import mul

import pytest

from lmsmt import command, read_parses
from lmsmt.tools.combination.candidates import CombinationConfig, Sentence
from lmsmt.tools.combination.forest import annotated_labels, confusion_forest
from lmsmt.tools.combination.hypergraph import best_strings
from lmsmt.tools.combination.network import align, confusion_network
from lmsmt.tools.combination.words import bare, cut, join
from tests.helpers import lines_of, random_parse, write
from tests.treebanks import SMALL_PARSER, write_treebank

TREES = [
    "(S (NP (PRP I)) (VP (VBD saw) (NP (DT the) (NN forest))))",
    "(S (NP (PRP I)) (VP (VBD walked) (NP (DT the) (JJ blue) (NN forest))))",
    "(S (NP (PRP I)) (VP (VBD saw) (NP (DT the) (JJ green) (NN trees))))",
    "(S (NP (DT the) (NN forest)) (VP (VBD was) (VP (VBN found))))",
]


@pytest.fixture
def parses(tmp_path):
    return read_parses(write(tmp_path / "trees", *TREES))


def all_strings(graph):
    found = {}
    for node, edges in graph.items():
        found[node] = {
            sum(parts, ()) + edge.words for edge in edges for parts in product(*map(found.get, edge.children))
        }
    return found[node]


def test_the_papers_network(parses):
    slots = align([each.words for each in parses], range(4))
    assert ["/".join(sorted(slot)) for slot in slots] == [
        "/I",
        "/saw/walked",
        "the",
        "/blue/green",
        "forest/trees",
        "/was",
        "/found",
    ]


def test_the_papers_labels_and_forest(parses):
    (verb,) = [row for row, node in enumerate(parses[0].nodes) if node.label == "VBD"]
    assert annotated_labels(parses[0], None, None)[verb] == ("•S", "NP : •VP", "•VBD : NP")
    assert annotated_labels(parses[0], 1, None)[verb] == ("NP : •VP", "•VBD : NP")
    strings = set(
        map(" ".join, all_strings(confusion_forest([each.words for each in parses], parses, None, None)))
    )
    assert {
        "I walked the green forest",
        "the forest saw the blue trees",
    } < strings and "I saw the trees" not in strings


@pytest.mark.parametrize(("vertical", "horizontal"), [(None, None), (None, 0), (2, 1)])
def test_every_input_is_derivable_and_a_wide_search_finds_all_strings(vertical, horizontal):
    draw = random.Random(0)
    for _ in range(10):
        outputs = [tuple(draw.choices("abc", k=draw.randint(1, 4))) for _ in range(3)]
        for graph in (
            confusion_forest(outputs, list(map(random_parse, outputs)), vertical, horizontal),
            confusion_network(outputs, [1, 0, 2], 2),
        ):
            found = best_strings(
                graph, lambda edge: 0.0, lambda one, other: float(one[-1:] == other[:1] != ()), 9999
            )
            assert set(outputs) <= {each.words for each in found} == all_strings(graph)
            assert all(each.score == sum(map(str.__eq__, each.words, each.words[1:])) for each in found)


def test_words_give_the_line_back():
    draw = random.Random(0)
    for _ in range(200):
        line = "".join(
            draw.choices(["Ab", " ", ",", "猫が", "%s", "\u00a0", "https://a.example/b ", "“"], k=6)
        ).strip(" ")
        assert join(cut(line)) == line
    assert bare(cut("See https://a.example/b, 猫が")) == ("See", "https://a.example/b", ",", "猫", "が")


def noisy_files(toy, folder, rates):
    """Each system replaces some words. Returns the options for both splits."""
    draw, options = random.Random(0), []
    for split, prefix in (("dev", "dev."), ("test", "")):
        lines = [line.capitalize().replace(" .", " at 10:30.") for line in lines_of(toy / f"{split}.en")[:40]]
        paths = [
            write(
                folder / f"{split}{system}",
                *(
                    re.sub(
                        r"(?<= )[a-z]+",
                        lambda word, rate=rate, lines=lines: (
                            word[0] if draw.random() > rate else draw.choice(lines).split()[1]
                        ),
                        line,
                    )
                    for line in lines
                ),
            )
            for system, rate in enumerate(rates)
        ]
        options += [
            f"{prefix}inputs=[{','.join(map(str, paths))}]",
            f"{prefix}reference={write(folder / split, *lines)}",
        ]
    return options


def gain(printed):
    return float(re.search(r"gain (\S+)", printed.err)[1])


@pytest.mark.slow
def test_networks_and_forests_mend_words_that_no_output_has_all_right(toy, toy_system, tmp_path, lmsmt):
    options = noisy_files(toy, tmp_path, [0.2] * 5)
    selected, combined = (
        lmsmt("combine", *options, "method=consensus"),
        lmsmt("combine", *options, f"system={toy_system}"),
    )
    assert "method is network" in combined.err and gain(combined) > gain(selected) + 2 > 5
    assert all(re.fullmatch(r"[A-Z].* 10:30\.", line) for line in combined.out.splitlines())

    treebank = write_treebank(tmp_path / "treebank", toy / "train.xx.ptb", 20)
    lmsmt("train-parser", f"treebank={treebank}", f"out={tmp_path / 'parser'}", *SMALL_PARSER.split())
    forest = lmsmt("combine", *options, "method=forest", f"parser={tmp_path / 'parser'}")
    # So small a parser lets the forest mend only a word or two, in one set or in the other.
    totals = [
        gain(each) + float(re.search(r"dev BLEU: \w+ (\d+\.\d+)", each.err)[1]) for each in (forest, selected)
    ]
    assert gain(forest) >= gain(selected) and totals[0] > totals[1]


def test_a_system_that_is_far_ahead_is_not_spoilt(toy, tmp_path, lmsmt, refused):
    options = noisy_files(toy, tmp_path, [0.6, 0.02, 0.6, 0.6])
    assert gain(lmsmt("combine", *options)) >= 0
    assert "dev.reference=" in refused("combine", options[2], "method=best")


def test_the_search_weighs_the_values_that_it_is_tuned_on(parses):
    """On the forest of the paper's figure 2, whose third output is the only one with green trees."""
    outputs, config = [tuple(f" {word}" for word in each.words) for each in parses], CombinationConfig()
    for weights in ([0.3, 0.2, 0.5, 0.1, -0.2, -0.1, 0.1, 0.2, 0.3, -0.4], [0, 0, 0, 0, 0, -1, 0, 0, 1, 0]):
        sentence = Sentence(outputs, [0.25] * 4, config, weights)
        entries = sentence.search_entries(sentence.forest(parses))
        assert len(entries) > len(outputs)
        for each in entries:
            assert each.score == pytest.approx(sum(map(mul, weights, each.features["search"])))
    assert entries[0].words == parses[2].words


def test_tuning_the_search_finds_the_systems_to_trust(toy, tmp_path):
    options = noisy_files(toy, tmp_path, [0.4, 0.1, 0.4])
    results = command("combine", *options, "method=network", "search_rounds=2", f"output={tmp_path / 'out'}")
    first, best, last = results["search_weights"][-3:]
    assert best > max(first, last) and results["gain"] >= 0
    assert sum(map(abs, results["search_weights"])) == pytest.approx(1)
