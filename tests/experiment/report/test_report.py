"""The report's tables, and its page in a real browser."""

import csv
import json
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import expect, sync_playwright

from lmsmt import System, Tree
from lmsmt.base.io.tables import latex_table, markdown_table
from lmsmt.cli.main import main
from tests.helpers import QUICK, lines_of, needs, write

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
needs_chromium = needs("Chromium", CHROMIUM)

HOSTILE = [
    "</script><script>window.hacked=1</script> <img/src=x/onerror=window.hacked=1>",
    "=SUM(A1) go",
    "猫 が 好き",
]
NAME = "=a<b>_&"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory, toy, toy_system):
    """A run whose test set ends with awkward lines."""
    directory = tmp_path_factory.mktemp("hostile")
    for language in ("xx", "en"):
        write(directory / f"test.{language}", *lines_of(toy / f"test.{language}"), *HOSTILE, "")
    data = [f"data.train={toy}/train", f"data.test={directory}/test", "data.source=xx", "data.target=en"]
    options = [*data, "data.tokenizer=none", f"cache={toy_system}/stages", *QUICK]
    assert main(["run", f"out={directory / NAME}", *options]) == 0
    return directory / NAME


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    """Open a page without a network. It must ask for no other file, and report no error."""
    page, events = browser.new_context(offline=True).new_page(), []
    page.on(
        "request", lambda request: events.append(request.url) if not request.is_navigation_request() else None
    )
    page.on("pageerror", lambda error: events.append(error))
    page.on("console", lambda message: events.append(message.text))

    def go(path):
        page.goto(path.as_uri())
        expect(page.locator("#shown")).to_contain_text(" of ")
        return page

    yield go
    page.context.close()
    assert events == []


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.DictReader(stream))


def test_the_table_agrees_with_evaluate(toy_system, monotone_system, toy, lmsmt, tmp_path):
    runs = f"runs=[{monotone_system},{toy_system}]"
    printed = lmsmt("report", runs, f"translations.perfect={toy}/test.en", f"output={tmp_path}/r.html").out
    files = [
        f"input={toy_system}/test.out",
        f"baseline={monotone_system}/test.out",
        f"reference={toy}/test.en",
    ]
    expected = json.loads(lmsmt("evaluate", *files, "tokenize=none", "json=true").out)
    first, second, perfect = rows_of(tmp_path / "r.scores.csv")
    for column, key in {
        "bleu": "bleu",
        "ter": "ter",
        "bleu_gain": "gain",
        "gain_low": "low",
        "p": "p",
    }.items():
        assert float(second[column]) == pytest.approx(expected[key], abs=0.005)
    assert first["p"] == "" and all(
        0.2 < float(first[f"{key}_margin"]) < 9 for key in ("bleu", "chrf", "ter", "ribes")
    )
    assert (perfect["bleu"], perfect["bleu_margin"]) == ("100.0", "0.0")
    assert (tmp_path / "r.scores.md").read_text() in printed
    assert f"{expected['bleu']:.1f} $\\pm$" in (tmp_path / "r.scores.tex").read_text()


def test_seeds_are_one_row_and_several_comparisons_are_corrected(
    toy_system, monotone_system, lmsmt, tmp_path
):
    for name, system, seed, tuner in [
        ("a,seed=1", monotone_system, 1, "mira"),
        ("b", toy_system, 1, "pro"),
        ("a,seed=2", toy_system, 2, "mira"),
        ("c", toy_system, 1, "mert"),
    ]:
        (tmp_path / name).mkdir()
        shutil.copy(system / "sentences.jsonl", tmp_path / name)
        results = json.loads((system / "results.json").read_text())
        results["config"] |= {"seed": seed, "tuner": {"name": tuner}, "search": {}, "tuning": {}, "out": name}
        (tmp_path / name / "results.json").write_text(json.dumps(results))
    printed = lmsmt("report", f"runs={tmp_path}", f"output={tmp_path}/r.html")
    low, high = (
        json.loads((each / "results.json").read_text())["test"]["bleu"]
        for each in (monotone_system, toy_system)
    )
    base, second, _ = rows_of(tmp_path / "r.scores.csv")
    assert (base["system"], base["seeds"], second["system"]) == ("a", "2", "b")
    found = [base["bleu"], base["bleu_spread"], second["bleu_gain"], second["corrected_p"]]
    expected = [(low + high) / 2, high - low, (high - low) / 2, 2 * float(second["p"])]
    assert list(map(float, found)) == pytest.approx(expected, rel=0.01)
    assert "different tuners (mira, pro, mert)" in printed.out and "can show a gain of about" in printed.out
    for suffix in ("html", "scores.tex", "scores.md"):
        assert f"{(high - low) / 2:+.2f}" in (tmp_path / f"r.{suffix}").read_text()


def test_the_table_tells_what_differs_and_what_may_mislead(toy_system, monotone_system, toy, lmsmt, tmp_path):
    halves = write(tmp_path / "halves", *(line[: len(line) // 2] for line in lines_of(toy / "test.en")))
    others = (
        f"translations.halves={halves}",
        f"translations.perfect={toy}/test.en",
        f"output={tmp_path}/r.html",
    )
    printed = lmsmt("report", f"runs=[{monotone_system},{toy_system}]", *others).out
    assert re.search(r"search.max_inversion +\| 0 +\| 20", printed) and "| out " not in printed
    assert "With one run each" in printed and "The gain of halves" not in printed

    results = json.loads((toy_system / "results.json").read_text())
    (short := tmp_path / "short").mkdir()
    sentences = map(json.loads, lines_of(toy_system / "sentences.jsonl"))
    cut = (each | {"text": line} for each, line in zip(sentences, lines_of(halves), strict=True))
    write(short / "sentences.jsonl", *map(json.dumps, cut))
    del results["test"]["length_ratio"]  # It is then scored again.
    write(short / "results.json", json.dumps(results))
    printed = lmsmt("report", f"runs={short}", *others[1:], "metric=ter").out
    assert re.search(
        r"The gain of perfect comes with a change of the length ratio from 0.5\d+ to 1.000", printed
    )
    assert float(rows_of(tmp_path / "r.scores.csv")[1]["ter_gain"]) > 40


@needs_chromium
def test_the_words_that_differ_from_the_first_system_are_marked(toy_system, visit, lmsmt, tmp_path):
    first, *rest = lines_of(toy_system / "test.out")
    other = write(tmp_path / "other", f"indeed {first.replace(' ', ' quite ', 1)}", *rest)
    lmsmt("report", f"runs={toy_system}", f"translations.other={other}", f"output={tmp_path}/r.html")
    assert visit(tmp_path / "r.html").locator("summary ins").all_inner_texts() == ["indeed", "quite"]


def test_contributions_add_up_to_the_score(toy_system, toy):
    lists = System.load(toy_system).nbest(lines_of(toy / "test.xx"), 1)
    for line, (best,) in zip(map(json.loads, lines_of(toy_system / "sentences.jsonl")), lists, strict=True):
        assert sum(line["contributions"].values()) == pytest.approx(best.score, abs=0.01)
        assert Tree.from_flat(line["tree"]) == best.tree


def test_text_stays_text_in_the_tables(hostile):
    sentences = rows_of(hostile / "report.sentences.csv")
    assert [row["source"] for row in sentences[-4:]] == [HOSTILE[0], f"'{HOSTILE[1]}", HOSTILE[2], ""]
    assert not any(cell.startswith("=") for row in sentences for cell in [*row, *row.values()])
    assert rows_of(hostile / "report.scores.csv")[0]["system"] == f"'{NAME}"
    assert "\n" + r"a\_\&\textbackslash{}\% & 1.0 \\" in latex_table(["x", "y"], [["a_&\\%", 1.0]])
    assert r"\<script> \| < 3" in markdown_table(["x"], [["<script> | < 3"]])


def test_a_translation_draws_its_tree():
    tree = Tree.join(Tree(("<a>", "&"), ("猫\x01",)), Tree(("b",), ("c",)), inverted=True)
    picture = ElementTree.fromstring(tree._repr_svg_())
    assert [each.text for each in picture if each.text] == ["<a> &", "猫\ufffd", "b", "c", "c 猫\ufffd"]
    assert [bool(each.get("d")) for each in picture[:2]] == [False, True]  # Straight and inverted edges.
    for _ in range(3000):
        tree = Tree.join(Tree(("b",), ()), tree)
    assert tree._repr_svg_().count("<text") == 2 * 3002 + 1


@needs_chromium
def test_text_stays_text_in_the_page(hostile, visit):
    page = visit(hostile / "report.html")
    expect(page.locator("h1")).to_have_text(NAME)
    for line in HOSTILE:
        page.fill("#search", line.replace(" ", ""))
        expect(page.locator("summary .text").first).to_have_text(line)
        page.click("summary")
        expect(page.locator("details svg")).to_contain_text(line.split()[0])
        expect(page.locator(".grid")).to_contain_text(line.split()[0])
    assert page.evaluate("window.hacked") is None and page.locator("#list :is(script, img)").count() == 0


@needs_chromium
@pytest.mark.slow
def test_the_browser_with_3000_sentences(toy_system, monotone_system, visit, lmsmt, tmp_path):
    for name, run in (("base", monotone_system), ("alpha", toy_system)):
        (tmp_path / name).mkdir()
        shutil.copy(run / "results.json", tmp_path / name)
        write(tmp_path / name / "sentences.jsonl", *(lines_of(run / "sentences.jsonl") * 38)[:3000])
    lmsmt("report", f"runs={tmp_path}", f"output={tmp_path}/r.html")
    page = visit(tmp_path / "r.html")
    expect(page.locator("#shown")).to_have_text("1–50 of 3000")
    assert page.locator("*").count() < 2000  # Only what is in view is built.
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 3

    base, alpha = (
        [json.loads(line) for line in lines_of(tmp_path / name / "sentences.jsonl")]
        for name in ("base", "alpha")
    )
    marked = [
        word
        for each in base[:50]
        for word, flag in zip(each["words"], each["suspected"], strict=True)
        if flag
    ]
    assert marked and page.locator("summary > :nth-child(8) mark").all_inner_texts() == marked
    page.locator("summary").first.click()
    expect(page.locator(".grid .linked")).to_have_count(len(base[0]["links"]) + len(alpha[0]["links"]))
    expect(page.locator(".contributions").first).to_contain_text(f"lm{base[0]['contributions']['lm']:.2f}")

    page.click("#next")
    expect(page.locator("summary .label").first).to_have_text("Line 51")
    page.select_option("#order", "BLEU of base")
    page.fill("#search", "GOAT")
    expect(page.locator("#shown")).to_contain_text(
        f" of {sum('goat' in each['references'][0] for each in base)}"
    )
    scores = [float(text.split()[1]) for text in page.locator("summary > :nth-child(9)").all_inner_texts()]
    page.check("#descending")
    best = float(page.locator("summary > :nth-child(9)").first.inner_text().split()[1])
    assert scores == sorted(scores) and scores[0] < scores[-1] < best


def test_a_run_without_held_out_text_has_a_report_too(toy, toy_system, lmsmt, tmp_path):
    data = [f"data.train={toy}/train", "data.source=xx", "data.target=en", "data.tokenizer=none"]
    lmsmt("run", f"out={tmp_path}", *data, f"cache={toy_system}/stages")
    assert "boundary_words: loss by epoch" in (tmp_path / "report.html").read_text()


def test_refusals(hostile, toy_system, toy, refused, tmp_path):
    def refusal(*options):
        return refused("report", f"output={tmp_path}/r.html", *options)

    other = shutil.copytree(hostile, tmp_path / "other", ignore=shutil.ignore_patterns("stages"))
    assert "different text" in refusal(f"runs=[{toy_system},{other}]")
    assert "no finished run" in refusal(f"runs={toy}")
    assert "has 1500 lines but" in refusal(f"runs={toy_system}", f"translations.x={toy}/train.en")
    assert ".html" in refusal(f"runs={toy_system}", f"output={tmp_path}/r.csv")
    write(other / "sentences.jsonl", '{"source": "a", "refer')
    assert "damaged" in refusal(f"runs={other}")
    assert not (tmp_path / "r.html").exists()
