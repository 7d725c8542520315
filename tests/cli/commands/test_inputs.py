"""Awkward and bad files, given to every command at every place where it reads one."""

import bz2
import gzip
import lzma
import os
import re
import shutil
import unicodedata
from functools import cache
from itertools import cycle, islice
from threading import Thread

import pytest

from lmsmt.base.io.compression import MAX_EXPANSION
from lmsmt.base.io.text import MAX_LINE_LENGTH
from lmsmt.cli.main import COMMANDS
from lmsmt.experiment.stages.cache import exclusive
from tests.helpers import lines_of, write
from tests.workspace import CALLS, outcome

AWKWARD_PLACE = "données, a=b ${x} 'q' [1]"
READING = {name: call for name, call in CALLS.items() if call.files}


def from_windows(text):
    text = re.sub(" +", " \t ", text).replace("\n", "\r\n")
    return gzip.compress(text.removesuffix("\r\n").encode("utf-16"))


def with_stray_breaks(text):
    for mark in "\u2028\x85\f\r":
        text = re.sub(r"(?m)^([^ \n]*) ", rf"\1{mark}", text)
    return lzma.compress(text.encode("utf-8-sig"))


@cache
def bomb():
    return gzip.compress(b"\n" * 2**26, 9)


SAVED = {
    "from Windows": (from_windows, []),
    "stray breaks": (with_stray_breaks, []),
    "Latin-1": (lambda text: bz2.compress(text.encode("latin-1")), ["encoding=latin-1"]),
}
DAMAGED = {
    "legacy": (lambda content: content.replace(b"\n", b"\n\xe9", 1), "line 2: .*encoding="),
    "truncated": (lambda content: gzip.compress(content)[:-12], "truncated"),
    "long line": (lambda content: b"a" * (MAX_LINE_LENGTH + 1) + content, "line 1: .*1,000,000 characters"),
    "bomb": (lambda content: bomb(), f"over {MAX_EXPANSION} times"),
}


@pytest.fixture
def folder(workspace, tmp_path):
    return shutil.copytree(workspace, tmp_path / AWKWARD_PLACE, symlinks=True)


def test_every_command_has_a_call():
    assert {call.words.split()[0] for call in CALLS.values()} == COMMANDS.keys()


@pytest.mark.parametrize("call", READING.values(), ids=READING)
def test_files_saved_another_way_give_the_same(workspace, tmp_path, lmsmt, call):
    plain = shutil.copytree(workspace, tmp_path / "plain", symlinks=True)
    expected = outcome(plain, lmsmt(*call.arguments(plain)))
    assert expected["printed"] or expected["result"]
    for way, (save, options) in SAVED.items():
        folder = shutil.copytree(workspace, tmp_path / f"{AWKWARD_PLACE} {way}", symlinks=True)
        for name in call.files:
            # Translations are scored with their accents as they are written, and a run writes its target's.
            keeps_form = call is CALLS["evaluate"] or (call is CALLS["run"] and ".en" in name)
            is_decomposed = save is from_windows and not keeps_form
            text = unicodedata.normalize("NFD" if is_decomposed else "NFC", (folder / name).read_text())
            (folder / name).write_bytes(save(text))
        assert outcome(folder, lmsmt(*call.arguments(folder), *options)) == expected, way


@pytest.mark.parametrize("call", READING.values(), ids=READING)
def test_a_damaged_file_is_named_and_nothing_is_lost(folder, refused, call):
    earlier, manifest = write(folder / "result", "earlier"), (folder / "system" / "system.json").read_bytes()
    turns = max(len(call.files), len(DAMAGED))  # Each file and each kind of damage comes at least once.
    for name, way in islice(zip(cycle(call.files), cycle(DAMAGED), strict=False), turns):
        content, (damage, complaint) = (folder / name).read_bytes(), DAMAGED[way]
        (folder / name).write_bytes(damage(content))
        message = refused(*call.arguments(folder))
        assert re.search(f"{re.escape(str(folder / name))}\\b.*{complaint}", message), (name, way)
        (folder / name).write_bytes(content)
    assert lines_of(earlier) == ["earlier"] and (folder / "system" / "system.json").read_bytes() == manifest
    assert not [*folder.glob("out/*.json"), *folder.glob("out/stages/phrases*")]


@pytest.mark.parametrize(
    "call", [each for each in CALLS.values() if each.parallel], ids=lambda each: each.words[:8]
)
def test_files_of_different_lengths_are_refused_with_both_counts(folder, refused, call):
    for name in call.parallel.split():
        lines = lines_of(folder / name)
        write(folder / name, *lines, lines[-1], lines[-1])
        numbers = re.findall(r"\b\d+\b", refused(*call.arguments(folder)).replace(str(folder), ""))
        assert {str(len(lines)), str(len(lines) + 2)} <= set(numbers), name
        write(folder / name, *lines)


@pytest.mark.parametrize("name", ["run", "preorder", "analyze", "detect-errors"])
def test_links_that_count_from_one_are_refused(folder, refused, name):
    for path in folder.glob("*.links"):
        path.write_text(re.sub(r"\d+", lambda number: str(int(number[0]) + 1), path.read_text()))
    assert re.search(r"links, line \d+: .*count from 0", refused(*CALLS[name].arguments(folder)))


@pytest.mark.parametrize("name", ["run", "translate", "tune", "rescore", "analyze"])
def test_a_tree_of_other_words_is_refused_and_a_failed_one_is_counted(folder, lmsmt, refused, name):
    first, second, *rest = lines_of(folder / "test.xx.ptb")
    write(folder / "test.xx.ptb", first, second.replace("go)", "went)"), *rest)
    assert re.search("test.xx.ptb, line 2: .*'went'", refused(*CALLS[name].arguments(folder)))
    write(folder / "test.xx.ptb", "(())", "", *rest)
    assert "2 of the parses" in lmsmt(*CALLS[name].arguments(folder)).err


@pytest.mark.parametrize(
    "name",
    ["translate", "force", "rescore", "preorder", "analyze", "evaluate", "gold", "align", "align-file"],
)
def test_every_file_may_be_a_pipe(workspace, folder, lmsmt, tmp_path, name):
    plain = shutil.copytree(workspace, tmp_path / "plain", symlinks=True)
    expected = outcome(plain, lmsmt(*CALLS[name].arguments(plain)))
    for path in (folder / each for each in CALLS[name].files):
        content = path.read_bytes()
        path.unlink()
        os.mkfifo(path)
        Thread(target=path.write_bytes, args=[content], daemon=True).start()
    assert outcome(folder, lmsmt(*CALLS[name].arguments(folder))) == expected


@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_mistyped_options_and_a_missing_gpu_are_refused(folder, refused, monkeypatch, call):
    monkeypatch.setattr("torch.cuda.device_count", lambda: 0)
    assert "Did you mean threads" in refused(*call.arguments(folder), "treads=1")
    assert "device=cpu" in refused(*call.arguments(folder), "device=cuda")
    assert "such as 500MB" in refused(*call.arguments(folder), "memory=lots")


@pytest.mark.parametrize(
    "name", ["run", "train", "tune", "preorder", "detect-errors", "import-moses", "export-moses"]
)
def test_a_second_writer_is_refused(folder, refused, name):
    with exclusive(folder / ("system" if name in ("train", "tune") else "out")):
        assert "Another lmsmt command" in refused(*CALLS[name].arguments(folder))


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if call.words.endswith("=@/result")])
def test_an_output_that_cannot_or_must_not_be_written_is_refused_first(folder, refused, name):
    arguments, source = CALLS[name].arguments(folder), folder / CALLS[name].files[0]
    assert "is a directory" in refused(*arguments, f"output={folder}")
    assert "cannot be written" in refused(*arguments, f"output={source / 'result'}")
    assert "the same file" in refused(*arguments, f"output={source}")
    assert not (folder / "out").exists()


@pytest.mark.parametrize("name", [name for name, call in CALLS.items() if "system=" in call.words])
def test_a_newer_or_truncated_system_is_refused_by_name(folder, refused, name):
    for path in folder.glob("system/stages/corpus-*/*-words.json"):
        path.write_bytes(path.read_bytes()[:-9])
    assert "-words.json is missing, truncated" in refused(*CALLS[name].arguments(folder))
    write(folder / "system" / "system.json", '{"format": 99}')
    assert "format version 99" in refused(*CALLS[name].arguments(folder))


@pytest.mark.parametrize(
    ("name", "file", "spoil", "complaint"),
    [
        ("rescore", "test.nbest", (r"lm= \S+", "lm= nan"), "line 1: lm has the value 'nan'"),
        ("rescore", "dev.scores", (r"0", "inf"), "line 1: own has the value 'inf'"),
        ("rescore", "weights", (r"0\.5", "nan"), "line 1: own has the value 'nan'"),
        ("detect-errors", "test.nbest", (r"lm= \S+", "lm= -inf"), "line 1: lm has the value '-inf'"),
        ("import-moses", "moses.ini", (r"0\.5", "nan"), "line 7: 'nan' is not a finite"),
        (
            "import-moses",
            "table",
            (r"\|\|\| [\d.e-]+ (?=\d)", "||| inf "),
            "line 1: a score is negative or not finite",
        ),
        ("train", "lm.arpa", (r"(?m)^-[\d.]+", "nan"), "not a finite number"),
        ("rescore", "test.nbest", (r".*\n", r"\g<0>" * 10_001), "line 10001: .*limit"),
        ("translate", "test.xx.ptb", (r"\(", "(" * 10_001), "line 1: .*10,000 brackets deep"),
        ("force", "test.conllu", (r"1\t.*\n", r"\g<0>" * 1001), "line 1: .*the limit is 1000"),
    ],
    ids=lambda each: each[:20] if isinstance(each, str) else "",
)
def test_values_and_sizes_beyond_the_limits(folder, refused, name, file, spoil, complaint):
    (folder / file).write_text(re.sub(*spoil, (folder / file).read_text(), count=1))
    assert re.search(f"{file}.*{complaint}", refused(*CALLS[name].arguments(folder)))


def test_lists_and_sentences_beyond_the_limits(folder, refused):
    translate = "translate", f"system={folder / 'system'}"
    assert "limit is 10000" in refused(*translate, "nbest=10001", f"nbest_output={folder / 'result'}")
    assert "limit is 10000" in refused(*translate, "search.rescore=10001")
    assert "limit is 10000" in refused(*CALLS["tune"].arguments(folder), "tuning.nbest=10001")
    write(folder / "test.xx", *lines_of(folder / "test.xx")[:5], "a " * 10_001)
    write(folder / "test.xx.ptb", *["(())"] * 6)
    for name in ("run", "translate", "tune", "rescore", "preorder", "analyze", "detect-errors"):
        assert re.search(r"\b6\b.* has 10001 tokens", refused(*CALLS[name].arguments(folder))), name


@pytest.mark.parametrize("name", ["translate", "force", "preorder", "align", "detect-errors"])
def test_an_empty_line_gives_an_empty_line(folder, lmsmt, name):
    for path in [*folder.glob("test.*"), *folder.glob("train.*")]:
        if path.suffix == ".conllu":
            path.write_text(path.read_text().split("\n\n", 1)[1])
        elif path.suffix == ".nbest":
            write(path, *(line for line in lines_of(path) if not line.startswith("0 ")))
        else:
            write(path, "", *lines_of(path)[1:])
    lmsmt(*CALLS[name].arguments(folder))
    first, *rest = lines_of(folder / "result")
    assert first == "" and all(rest) and len(rest) + 1 == (60 if name == "align" else 6)
