"""`lmsmt translate`, `lmsmt.System`, and systems that cannot be opened."""

import json
import subprocess
import sys

import pytest
import torch

from lmsmt import LmsmtError, System
from tests.helpers import lines_of, parse_features, weighted_total, write


def test_every_output_has_its_lines_in_step(toy_system, toy, tmp_path, lmsmt):
    sentence = lines_of(toy / "test.xx")[0]
    source = write(tmp_path / "in", sentence, "", "|||\u2028<s>", sentence)
    outputs = [
        f"{name}={tmp_path / name}" for name in ("output", "nbest_output", "alignment_output", "tree_output")
    ]
    printed = lmsmt("translate", f"system={toy_system}", f"input={source}", "nbest=5", *outputs)
    assert "2 unknown words" in printed.err
    text, links, trees = (lines_of(tmp_path / name) for name in ("output", "alignment_output", "tree_output"))
    assert text[0] == text[3] == lines_of(toy / "test.en")[0] and sorted(text[2].split()) == ["<s>", "|||"]
    assert [bool(line) for line in text + links + trees] == [True, False, True, True] * 3
    assert " < " in trees[0] and '"|||"/"|||"' in trees[2]

    entries = [line.split("|||") for line in lines_of(tmp_path / "nbest_output")]
    assert [int(entry[0]) for entry in entries] == [0] * 5 + [1] + [2] * 2 + [3] * 5
    assert (entries[0][1].strip(), entries[0][4].strip()) == (text[0], links[0])
    weights = System.load(toy_system).decoder.weights
    for _, _, listed, total, _ in entries:
        assert float(total) == pytest.approx(weighted_total(weights, parse_features(listed)), abs=1e-3)


def test_a_pipe_is_answered_line_by_line(toy_system, toy):
    command = [sys.executable, "-m", "lmsmt", "translate", f"system={toy_system}"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        for sentence, expected in zip(
            lines_of(toy / "test.xx")[:3], lines_of(toy_system / "test.out"), strict=False
        ):
            process.stdin.write(f"{sentence}\n".encode())
            assert process.stdout.readline().decode() == f"{expected}\n"
        process.stdin.write(b"caf\xe9\n")
        assert process.wait(timeout=60) == 1
        assert b"standard input, line 4" in process.stderr.read()


@pytest.mark.parametrize("bad", [b"caf\xe9", b"a " * 10_001], ids=["encoding", "length"])
def test_a_bad_line_leaves_the_earlier_output(toy_system, tmp_path, refused, bad):
    (tmp_path / "in").write_bytes(b"li\n" + bad)
    output = write(tmp_path / "out", "earlier")
    assert "in, line 2" in refused(
        "translate", f"system={toy_system}", f"input={tmp_path / 'in'}", f"output={output}"
    )
    assert lines_of(output) == ["earlier"]


def test_a_system_moves_and_holds_only_json_and_safetensors(system_copy, toy_system, toy):
    sentences = lines_of(toy / "test.xx")
    assert System.load(system_copy).translate(sentences) == lines_of(toy_system / "test.out")
    files = [path for path in (system_copy / "stages").rglob("[!.]*") if path.is_file()]
    assert {path.suffix for path in files} == {".json", ".jsonl", ".safetensors"}
    with pytest.raises(LmsmtError, match="list of sentences"):
        System.load(system_copy).translate(sentences[0])


@pytest.mark.parametrize(
    "name",
    [
        "phrases.safetensors",
        "ngrams.safetensors",
        "parameters.safetensors",
        "source-words.json",
        "system.json",
    ],
)
def test_a_truncated_file_is_refused_by_name(system_copy, refused, name):
    for path in system_copy.rglob(name):
        path.write_bytes(path.read_bytes()[:-20])
    assert f"{name} is missing, truncated or damaged" in refused("translate", f"system={system_copy}")


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (lambda manifest: manifest.update(format=99), "format version 99"),
        (lambda manifest: manifest.update(corpus="../../elsewhere"), "not the name of a stage"),
        (lambda manifest: manifest["features"]["lm"].update(type="os.system"), "Unknown feature 'os.system'"),
        (
            lambda manifest: manifest["features"]["lm"]["config"].update(_target_="os.system"),
            "Unknown option",
        ),
        (lambda manifest: manifest["features"]["lm"].update(weights=[1, 2]), "stores 2 weights"),
        (
            lambda manifest: manifest["features"]["lm"].update(weights=[float("nan")]),
            "lm.weights must be a number",
        ),
    ],
)
def test_a_foreign_manifest_is_checked(system_copy, refused, change, complaint):
    manifest = json.loads((system_copy / "system.json").read_text())
    change(manifest)
    write(system_copy / "system.json", json.dumps(manifest))
    assert complaint in refused("translate", f"system={system_copy}")


def test_a_search_that_no_memory_could_hold_is_refused(toy_system, tmp_path, refused, monkeypatch):
    command = "translate", f"system={toy_system}", f"input={write(tmp_path / 'input', 'li pono go')}"
    assert "at most 10,000,000" in refused(*command, f"search.beam={10**15}")
    monkeypatch.setattr(
        "lmsmt.search.chart.cky.Chart.fill", lambda *_, **__: torch.empty(2**60, dtype=torch.uint8)
    )
    assert "Out of memory" in refused(*command)
