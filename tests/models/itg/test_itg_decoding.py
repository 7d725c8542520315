"""The grammar in the decoder, and the thesis' kinds of recombination."""

import math
from collections import defaultdict
from itertools import product
from pathlib import Path

import pytest
import yaml

from lmsmt.models.itg.source_parses import SourceChart
from tests.helpers import (
    FEW_ITERATIONS,
    QUICK,
    lines_of,
    parsed,
    random_decoder,
    random_sentences,
    searching,
    write,
)


def spans_of(tree, start=0):
    spans = {(start, start + len(tree.source))}
    for child in tree.children:
        spans |= spans_of(child, start)
        start += len(child.source)
    return spans


@pytest.mark.parametrize("parser", ["cky", "sxlex"])
def test_tree_to_string_decoding_keeps_to_one_parse(parser, tmp_path):
    features = {"phrase_scores": {}, "lm": {}, "itg_tree": {"parser": parser, **FEW_ITERATIONS}}
    decoder = random_decoder(1, features, tmp_path)
    grammar = decoder.features["itg_tree"].grammar.without_orientation()
    sentences = [list(each) for each in ("abcde", "ecqab", "db", "a", "bdaec")]
    for sentence, found in zip(sentences, decoder.decode(sentences, 30, trees=True), strict=True):
        nodes = SourceChart(decoder.vocabularies.source.encode([sentence]), False).best_nodes(grammar)
        used = {span for each in found for span in spans_of(each.tree) if span[1] - span[0] > 1}
        assert used == set(zip(nodes.start.tolist(), nodes.end.tolist(), strict=True))
    for limit in (0, 3):  # The chart then lacks parts of the tree.
        assert all(
            found[0].words
            for found in searching(decoder, max_inversion=limit).decode(random_sentences(1, 9, 30))
        )


def test_given_brackets_are_kept(tmp_path):
    decoder = random_decoder(
        2, {"phrase_scores": {}, "itg_tree": {"brackets": True, **FEW_ITERATIONS}}, tmp_path
    )
    sentences = parsed(random_sentences(2, 20, 9))
    for sentence, (best,) in zip(sentences, decoder.decode(sentences, trees=True), strict=True):
        for (start, end), node in product(spans_of(best.tree), sentence.parse.nodes):
            assert not (start < node.start < end < node.end or node.start < start < node.end < end)


def test_recombination_takes_the_best_derivation_or_the_sum_of_all(tmp_path):
    decoder = random_decoder(
        3, {"phrase_scores": {}, "flat": {}}, tmp_path, beam=400, options=2, sharpness=2.0
    )
    sentence, weights = list("abc"), decoder.weights

    def derive(start, end):
        matches = decoder.table.match(decoder.vocabularies.source.encode([sentence[start:end]]), 2)
        found = decoder.table.translations[matches.entry[matches.end - matches.start == end - start]]
        for words, scores in zip(
            decoder.vocabularies.target.decode(found.words), found.scores.tolist(), strict=True
        ):
            yield tuple(words), sum(w * s for w, s in zip(weights["phrase_scores"], scores, strict=True))
        for split in range(start + 1, end):
            for (left, p), (right, q) in product(derive(start, split), derive(split, end)):
                yield left + right, p + q + weights["flat"][0] * math.log(0.8)
                yield right + left, p + q + weights["flat"][0] * math.log(0.2)

    scores = defaultdict(list)
    for words, score in derive(0, 3):
        scores[words].append(score)
    best = {words: max(each) for words, each in scores.items()}
    summed = {
        words: math.log(sum(math.exp(2 * score) for score in each)) / 2 for words, each in scores.items()
    }
    for kind, expected in {"none": best, "unicity": best, "sum": summed}.items():
        (found,) = searching(decoder, recombination=kind).decode([sentence], 500)
        assert {each.words: each.score for each in found} == pytest.approx(expected, abs=1e-4)
    assert (
        searching(decoder, recombination="sum").force([sentence], [found[3].words])[0].words == found[3].words
    )
    sizes = [
        len(searching(decoder, recombination=kind, beam=4).decode([list("abcab")], 500)[0])
        for kind in ("none", "unicity")
    ]
    assert sizes[0] < sizes[1]  # Repeats crowd the beams.


@pytest.mark.slow
def test_the_recipe_leaves_out_what_needs_parses_and_changes_other_options(toy, lmsmt, tmp_path):
    for split, language in product(("train", "dev", "test"), ("xx", "en")):
        lines = lines_of(toy / f"{split}.{language}")
        write(tmp_path / f"{split}.{language}", *lines[: len(lines) // 4])
    data = [f"data.{split}={tmp_path}/{split}" for split in ("train", "dev", "test")]
    data += ["data.source=xx", "data.target=en", "data.tokenizer=none"]
    kept = ("itg_phrases", "linguistic", "soft_ergodic")
    recipe = yaml.safe_load((Path(__file__).parents[3] / "recipes/phrasal_itg.yaml").read_bytes())
    dropped = [f"variants.{name}=null" for name in recipe["variants"] if name not in kept]
    dropped += ["variants.soft_ergodic.itg_posteriors={symbols:2,iterations:1}"]
    printed = lmsmt(
        "run", "recipe=phrasal_itg", *data, *dropped, *QUICK, "tuning.rounds=0", f"out={tmp_path}/out"
    )
    assert "the variant linguistic is left out" in printed.err
    assert [line.split()[1] for line in printed.out.splitlines()[2:5]] == [
        "base",
        "itg_phrases",
        "soft_ergodic",
    ]
    outputs = {name: lines_of(tmp_path / f"out/{name}/seed1/test.out") for name in ("base", "itg_phrases")}
    assert outputs["base"] != outputs["itg_phrases"]
