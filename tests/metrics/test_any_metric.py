"""What tuning counts must be what is reported, for every metric."""

import json
import random
import unicodedata
from pathlib import Path

import numpy as np
import pytest
from sacrebleu.metrics import BLEU, CHRF, TER
from scipy.stats import ttest_ind

from lmsmt import command
from lmsmt.metrics import ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.metrics.significance import compare_runs
from lmsmt.metrics.tokenization import TOKENIZATIONS, splitter
from tests.helpers import QUICK, results, write

PIECES = [
    *[
        "ab",
        "a.",
        ".b",
        "3",
        "3.5",
        "1,000",
        "5.",
        "7-",
        "-",
        "(a)",
        "a's",
        "&amp;",
        "<skipped>",
        "é",
        "猫",
        "が。",
        ",",
        ".",
        "\xa0",
        "\u3000",
    ],
    " ",
    " ",
    " ",
]
PLUGIN = """
from lmsmt.metrics import SentenceMetric, register

@register("disorder")
class Disorder(SentenceMetric):
    lower_is_better = True
    needs_source = True

    def rate(self, translation, references, source):
        wrong = sum(a != b for a, b in zip(translation.split(), references[0].split()))
        return 100 * wrong / len(source.split())
"""


def lines(draw, count, longest=14):
    return ["".join(draw.choices(PIECES, k=draw.randint(0, longest))).strip(" ") for _ in range(count)]


@pytest.mark.parametrize("tokenize", TOKENIZATIONS)
def test_tokens_are_those_of_sacrebleu(tokenize):
    split, oracle = splitter(tokenize), BLEU(tokenize=tokenize)
    for line in lines(random.Random(0), 1000):
        assert split(line) == oracle._preprocess_segment(line).split()


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    ("name", "oracle"),
    [("bleu", BLEU), ("chrf", CHRF), ("chrf++", lambda: CHRF(word_order=2)), ("ter", TER)],
)
def test_summed_statistics_give_the_score_of_sacrebleu(name, oracle, seed):
    draw, count = random.Random(seed), 1 + 3 * (seed // 2)
    translations, files = (
        lines(draw, count),
        [[f"{each}b" for each in lines(draw, count)] for _ in range(1 + seed % 3)],
    )
    metric = METRIC_TYPES[name](ReferenceSet.of_files(files, "13a"))
    expected = oracle().corpus_score(translations, files).score
    assert metric.score(metric.of_text(translations).sum(0)) == pytest.approx(expected, abs=1e-6)


def test_equal_systems_are_seldom_called_different_however_much_their_seeds_matter():
    draw = np.random.default_rng(0)

    def mean(totals):
        return totals[..., 0] / totals[..., 1]

    def system(runs, gain=0.0):
        scores = draw.normal(gain, 1, (runs, 1)) + draw.normal(0, 0.3, (runs, 20))
        return np.stack([scores, np.ones_like(scores)], axis=-1)

    def share_significant(runs, gain):
        return np.mean([compare_runs(system(runs, gain), system(runs), mean)["p"] < 0.05 for _ in range(150)])

    assert share_significant(3, 0) < 0.08 and share_significant(3, 5) > 0.9
    assert share_significant(1, 0) > 0.3  # What a single run leaves out.


def test_without_doubt_about_the_sentences_it_is_the_t_test_of_welch():
    first, second = np.array([3.0, 4.5, 4.0, 5.0]), np.array([2.0, 3.9, 2.5])
    runs = (np.stack([each, np.ones_like(each)], axis=-1)[:, None] for each in (first, second))
    found = compare_runs(*runs, lambda totals: totals[..., 0] / totals[..., 1])
    assert found["p"] == pytest.approx(
        ttest_ind(first, second, equal_var=False, alternative="greater").pvalue
    )
    interval = ttest_ind(first, second, equal_var=False).confidence_interval()
    assert (found["low"], found["high"]) == pytest.approx(tuple(interval))


def test_evaluate_scores_accents_as_they_are_written(tmp_path, lmsmt):
    composed = ["mǒ pà dyə̂ múù", "múù pà mǒ"]
    decomposed = [unicodedata.normalize("NFD", line) for line in composed]
    output, reference = write(tmp_path / "output", *composed), write(tmp_path / "reference", *decomposed)
    printed = lmsmt("evaluate", f"input={output}", f"reference={reference}", "json=true")
    assert json.loads(printed.out)["chrf"] == CHRF().corpus_score(composed, [decomposed]).score < 50
    assert "are composed (NFC), and those of" in printed.err
    mixed = write(tmp_path / "mixed", composed[0], decomposed[1])
    assert "are partly decomposed" in lmsmt("evaluate", f"input={output}", f"reference={mixed}").err
    same = lmsmt("evaluate", f"input={reference}", f"reference={reference}")
    assert "chrF 100.00" in same.out and not same.err


@pytest.mark.slow
def test_a_plugin_adds_a_metric_to_tuning_to_the_report_and_to_evaluate(
    toy_system, toy, tmp_path, lmsmt, refused
):
    own = f"plugins={write(tmp_path / 'disorder.py', PLUGIN)}", "metric=disorder"
    common = "data=toy", f"cache={toy_system / 'stages'}", "threads=1", "search.beam=5", "tuning.nbest=20"
    assert "plugins=[FILE.py]" in refused("run", *common, "metric=disorder", f"out={tmp_path / 'none'}")
    printed = lmsmt("run", *common, *own, "tuning.rounds=3", f"out={tmp_path / 'tuned'}")
    found = results(tmp_path / "tuned")
    assert found["curves"]["tuning"][0] > found["curves"]["tuning"][-1] == found["dev"]["disorder"]
    assert f"dev  disorder {found['dev']['disorder']:.2f}" in printed.out

    worse = write(tmp_path / "worse", *(" ".join(line.split()[::-1]) for line in (toy / "test.en").open()))
    files = f"input={tmp_path / 'tuned/test.out'}", f"reference={toy / 'test.en'}", f"baseline={worse}"
    assert "source=" in refused("evaluate", *files, *own)
    scores = command("evaluate", *files, *own, f"source={toy / 'test.xx'}")
    assert scores["disorder"] == found["test"]["disorder"] and scores["gain"] > 10 and scores["p"] < 0.001
    others = f"translations.worse={worse}", f"output={tmp_path / 'page.html'}"
    table = command("report", f"runs={tmp_path / 'tuned'}", own[0], *others)
    assert table["worse"]["disorder_gain"] == pytest.approx(-scores["gain"], abs=1e-3)


def test_a_metric_that_gives_no_number_is_refused_by_name(toy, tmp_path, refused):
    plugin = write(tmp_path / "broken.py", PLUGIN.replace("100 * wrong", "float('nan')"))
    files = (f"{name}={toy / 'test.en'}" for name in ("input", "reference", "source"))
    assert "metric disorder must give" in refused("evaluate", *files, f"plugins={plugin}", "metric=disorder")


@pytest.mark.parametrize(
    ("metric", "options"),
    [
        ("bleu", ["data.tokenizer=sentencepiece", "data.vocabulary_size=60"]),
        ("chrf++", ["features.backward.type=lm", "features.backward.rescore_only=true", "search.rescore=10"]),
    ],
)
def test_the_dev_score_of_the_log_is_that_of_the_report_on_raw_text(toy, tmp_path, lmsmt, metric, options):
    for name, size in (("train", 300), ("dev", 30)):
        for side in ("xx", "en"):
            text = (toy / f"{name}.{side}").read_text().splitlines()[:size]
            raw = (
                f"{line.capitalize()[:-2]} ({number}, Q{name}{number})." for number, line in enumerate(text)
            )
            write(tmp_path / f"{name}.{side}", *raw)
    data = (
        f"data.train={tmp_path / 'train'}",
        f"data.dev={tmp_path / 'dev'}",
        "data.source=xx",
        "data.target=en",
    )
    printed = lmsmt(
        "run", "recipe=flat", *data, f"out={tmp_path / 'out'}", f"metric={metric}", *QUICK, *options
    )
    scores = results(tmp_path / "out")["dev"]
    last = [line for line in printed.err.splitlines() if line.startswith(("Keeping", "Second pass"))][-1]
    output, reference = (
        len("".join((tmp_path / name).read_text().split())) for name in ("out/dev.out", "dev.en")
    )
    ratio = output / reference if "chrf" in metric else scores["length_ratio"]  # chrF counts characters.
    assert f" {scores[metric]:.2f}, length ratio {ratio:.3f}" in last


def test_the_example_of_the_manual_counts_names(tmp_path):
    root = Path(__file__).resolve().parents[2]
    plugin = root / "examples/names_kept.py"
    assert plugin.read_text() in (root / "docs/reference/scores.md").read_text()
    texts = {"source": "Ida hat 3 Hüte in Ulm.", "reference": "Ida has 3 hats in Ulm.", "input": "Ida has 3."}
    files = (f"{name}={write(tmp_path / name, line)}" for name, line in texts.items())
    scores = command("evaluate", *files, f"plugins={plugin}", "metric=names_kept")
    assert scores["names_kept"] == pytest.approx(200 / 3)


@pytest.mark.slow
def test_rescoring_and_combination_report_the_scores_of_their_output(toy_system, toy, tmp_path, lmsmt):
    lists, output, reference = tmp_path / "lists", tmp_path / "output", f"reference={toy / 'test.en'}"
    lmsmt("translate", f"system={toy_system}", f"input={toy / 'test.xx'}", "nbest=5", f"nbest_output={lists}")
    dev = f"dev.nbest_input={lists}", f"dev.{reference}"
    found = command("rescore", f"nbest_input={lists}", reference, *dev, "metric=ter", f"output={output}")
    expected = command("evaluate", f"input={output}", reference, "tokenize=none")["ter"]
    assert found["dev"]["after"] == found["source"]["after"] == pytest.approx(expected)
    assert found["dev"]["oracle"] <= expected <= found["dev"]["before"]

    inputs = f"inputs=[{output},{toy / 'test.xx'},{toy_system / 'test.out'}]"
    found = command("combine", inputs, reference, "metric=chrf++", f"output={tmp_path / 'combined'}")
    expected = command("evaluate", f"input={tmp_path / 'combined'}", reference, "metric=chrf++")["chrf++"]
    assert found["score"] == pytest.approx(expected)
