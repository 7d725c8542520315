"""Error detection through the command line."""

import json
import re
import shutil

import pytest

from lmsmt import System
from lmsmt.cli.main import main
from lmsmt.detection import link_grammar
from tests.detection.test_detection import needs_link_grammar
from tests.helpers import QUICK, lines_of, write

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def work(tmp_path_factory, monotone_system, toy):
    """A detector from a rehearsal, and the system's translations of dev and test."""
    directory = tmp_path_factory.mktemp("detection")
    system = f"system={monotone_system}"
    assert main(["detect-errors", system, f"detector={directory}/rehearsed", "threads=1"]) == 0
    for split in ("dev", "test"):
        outputs = [f"{kind}output={directory}/{split}.{kind}mt" for kind in ("", "nbest_", "alignment_")]
        assert main(["translate", system, f"input={toy}/{split}.xx", "threads=1", *outputs]) == 0
    return directory


def scores_of(lmsmt, *options):
    return json.loads(lmsmt("detect-errors", "json=true", *options).out)


def test_a_detector_learns_from_a_systems_own_errors(work, toy, lmsmt, tmp_path):
    files = [f"source={toy}/test.xx", f"nbest_input={work}/test.nbest_mt", f"reference={toy}/test.en"]
    outputs = [f"output={tmp_path}/tags", f"probability_output={tmp_path}/doubts"]
    moved = shutil.copytree(work / "rehearsed", tmp_path / "moved")
    scores = scores_of(lmsmt, f"detector={moved}", *files, *outputs)
    assert scores["cer"] < 0.75 * scores["baseline_cer"]
    assert scores_of(lmsmt, f"predicted={tmp_path}/tags", *files) == scores
    assert scores_of(lmsmt, f"detector={moved}", f"input={work}/test.mt", *files) == scores
    for text, tags, doubts in zip(
        *map(lines_of, (work / "test.mt", tmp_path / "tags", tmp_path / "doubts")), strict=True
    ):
        assert len(text.split()) == len(tags.split())
        assert [tag == "BAD" for tag in tags.split()] == [float(each) > 0.5 for each in doubts.split()]


@pytest.mark.parametrize(
    "options",
    [
        [],
        [
            "model=neural",
            "model.hidden=16",
            "model.members=1",
            "model.training.batch_size=4",
            "model.tune_for=f1_mult",
        ],
        pytest.param(["model.evidence=[words,link]"], marks=needs_link_grammar),
    ],
)
def test_any_output_will_do_with_tags_alone(options, work, toy, lmsmt, tmp_path):
    tags = lmsmt("detect-errors", f"input={work}/dev.mt", f"reference={toy}/dev.en").out.splitlines()
    gapped = write(tmp_path / "tags", *(f"OK {' OK '.join(line.split())} OK" for line in tags))
    training = [f"detector={tmp_path}/d", f"train.input={work}/dev.mt", f"train.tags={gapped}", *options]
    training.append("model.training.held_out=0.2")
    scores = scores_of(lmsmt, *training, f"input={work}/test.mt", f"reference={toy}/test.en")
    assert scores["mcc"] > 0.3
    assert "detector: cached" in lmsmt("detect-errors", *training).err
    odd = write(tmp_path / "odd", "", "<s> ||| 猫")
    printed = lmsmt("detect-errors", f"detector={tmp_path}/d", f"input={odd}").out
    assert re.fullmatch(r"\n(OK|BAD) (OK|BAD) (OK|BAD)\n", printed)


def test_raw_references_are_tokenised(lmsmt, tmp_path):
    files = [write(tmp_path / "mt", "the cat , a dog ."), write(tmp_path / "ref", "The cat, the dog.")]
    options = ["detect-errors", f"input={files[0]}", f"reference={files[1]}"]
    assert lmsmt(*options, "raw_references=true").out == "OK OK OK BAD OK OK\n"
    assert lmsmt(*options, "labels=set").out == "OK BAD BAD BAD BAD BAD\n"


def test_translate_marks_what_detect_errors_tags(work, monotone_system, toy, lmsmt):
    files = [f"source={toy}/test.xx", f"nbest_input={work}/test.nbest_mt"]
    tags = lmsmt("detect-errors", f"detector={work}/rehearsed", *files).out.splitlines()
    options = ["translate", f"system={monotone_system}", f"input={toy}/test.xx", "mark_errors=true"]
    marked, by_posteriors = lmsmt(*options, f"detector={work}/rehearsed").out, lmsmt(*options).out
    for line, text, own in zip(marked.splitlines(), lines_of(work / "test.mt"), tags, strict=True):
        wrong = [word for word, tag in zip(text.split(), own.split(), strict=True) if tag == "BAD"]
        assert " ".join(re.findall("⟦(.*?)⟧", line)).split() == wrong
    assert "⟦" in marked and by_posteriors != marked
    assert re.sub("[⟦⟧]", "", by_posteriors).splitlines() == lines_of(work / "test.mt")


@pytest.mark.parametrize("own_detector", [False, True])
def test_expected_errors_rerank(own_detector, work, monotone_system, toy, lmsmt, tmp_path):
    system = shutil.copytree(monotone_system, tmp_path / "system")
    option = ["features.expected_errors.sentences=60"]
    if own_detector:
        files = [f"train.input={work}/dev.mt", f"train.source={toy}/dev.xx", f"train.reference={toy}/dev.en"]
        lmsmt("detect-errors", f"detector={tmp_path}/d", *files, f"train.alignment={work}/dev.alignment_mt")
        option = [f"features.expected_errors.detector={tmp_path}/d"]
    lmsmt("train", f"system={system}", "feature=expected_errors", *option)
    shutil.rmtree(tmp_path / "d", ignore_errors=True)
    assert System.load(system).translate(lines_of(toy / "test.xx")) == lines_of(work / "test.mt")
    lmsmt("tune", f"system={system}", "tuning.rounds=1")
    bests = [best for (best,) in System.load(system).nbest(lines_of(toy / "test.xx"), 1, doubts=True)]
    assert [" ".join(best.words) for best in bests] != lines_of(work / "test.mt")
    for best in bests:
        assert best.features["expected_errors"] == pytest.approx([sum(best.doubts)], abs=1e-3)


@pytest.mark.slow
def test_contrasted_errors_learn_to_choose_among_the_entries_of_a_list(toy, lmsmt, refused, tmp_path):
    weak = "data=toy", "recipe=flat", "features.lm.order=1", "tuning.rounds=2", f"cache={tmp_path}/cache"
    scores = []
    for rate in (0, 0.02):
        detector = f"{{sentences:200,model:{{training:{{learning_rate:{rate}}}}}}}"
        lmsmt("run", *weak, f"out={tmp_path}/run", f"features.contrasted_errors={detector}")
        scores.append(json.loads((tmp_path / "run/results.json").read_text())["test"]["chrf"])
    assert scores[1] > scores[0] + 1, scores
    assert System.load(tmp_path / "run").detector is None
    files = f"source={toy}/test.xx", f"target={toy}/test.en"
    assert "reads a forest" in refused(
        "score", f"trained={tmp_path}/run", "feature=contrasted_errors", *files
    )


def test_a_run_shades_its_report_with_a_detector(work, monotone_system, lmsmt, tmp_path):
    run = shutil.copytree(monotone_system, tmp_path / "run")
    options = ["data=toy", "search.max_inversion=0", *QUICK, "tuning.rounds=0"]
    lmsmt("run", f"out={run}", *options, f"detector={work}/rehearsed")
    first = json.loads(lines_of(run / "sentences.jsonl")[0])
    ((best,),) = System.load(run, detector=work / "rehearsed").nbest([first["source"]], 1, doubts=True)
    assert first["doubts"] == pytest.approx(best.doubts, abs=1e-3) and first["suspected"] == best.suspected


def test_refusals(work, monotone_system, toy, refused, tmp_path, monkeypatch):
    def refusal(*options):
        return refused("detect-errors", *options)

    old, new, text = f"detector={work}/rehearsed", f"detector={tmp_path}/d", f"input={work}/test.mt"
    training = [new, f"train.{text}", f"train.reference={toy}/test.en"]
    assert "needs source=" in refusal(old, text)
    assert "needs nbest_input=" in refusal(old, text, f"source={toy}/test.xx")
    assert "has 80 lines but" in refusal(old, text, f"source={toy}/train.xx")
    assert "is no detector" in refusal(new, text)
    assert "detector=" in refusal(text)
    assert "train.tags=" in refusal(*training[:2])
    assert "needs n-best lists" in refusal(*training, "model.evidence=[posterior]")
    assert "Did you mean link" in refusal(*training, "model.evidence=[links]")
    assert "limit is 1000" in refusal(old, f"input={write(tmp_path / 'long', 'a ' * 1001)}")
    link_grammar.link_parser.cache_clear()
    monkeypatch.setattr(link_grammar, "find_library", lambda name: None)
    assert "apt-get install link-grammar link-grammar-dictionaries-en" in refusal(
        *training, "model.evidence=link"
    )
    assert not (tmp_path / "d").exists()

    for content, message in [
        ({"format": 2}, "Upgrade"),
        ({"format": 1, "kind": "detector", "stage": "../x"}, "lies elsewhere"),
    ]:
        write(tmp_path / "model.json", json.dumps(content))
        assert message in refusal(f"detector={tmp_path}", text)
    system = shutil.copytree(monotone_system, tmp_path / "system")
    feature = ["feature=expected_errors", f"features.expected_errors.{old}"]
    assert "reads posteriors" in refused("train", f"system={system}", *feature)
