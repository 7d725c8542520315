"""No edit to any code may leave a stage cached that it changes."""

import ast
import shutil
import subprocess
import sys
from importlib import import_module
from types import ModuleType, SimpleNamespace

import pytest

from lmsmt import System, command
from lmsmt.base.provenance import digests, own_code
from lmsmt.base.provenance.own_code import PACKAGE, own_checksums
from lmsmt.base.provenance.plugins import import_plugins
from lmsmt.features import register
from lmsmt.features.registry import feature_type
from tests.helpers import built, results, write

FEATURE = """
from lmsmt.features import MergeFeature, register
{head}

@register("inv")
class Inv(MergeFeature):
    def score_merges(self, source, merges):
        {body}
        return PENALTY * merges.inverted.float()[:, None]
"""
NOTEBOOK = """
from dataclasses import dataclass
import torch
from lmsmt.features import MergeFeature

PENALTY, KINDS, TABLE = -1.0, {"a", "b", "c"}, torch.ones(3)

def scaled(values, factor=1):
    return PENALTY * factor * values * TABLE[0] * len(KINDS)

@dataclass(frozen=True)
class Options:
    size: int = 2

class Base(MergeFeature):
    shift = 0

class Inv(Base):
    Config = Options

    @property
    def one(self):
        return 1

    def score_merges(self, source, merges):
        return scaled(merges.inverted.float()[:, None]) * self.one + self.shift
"""
RETUNED = ["tuning", "translate-dev", "translate-test"]


@pytest.fixture
def options(toy_system, tmp_path):
    shutil.copytree(toy_system / "stages", tmp_path / "cache")
    places = f"out={tmp_path / 'out'}", f"cache={tmp_path / 'cache'}"
    return "recipe=flat", "data=toy", *places, "threads=1", "tuning.rounds=0", "search.beam=3", "features=inv"


@pytest.mark.slow
def test_an_edit_to_a_file_that_a_plugin_imports_is_noticed(options, tmp_path, lmsmt):
    plugin = write(tmp_path / "feat.py", FEATURE.format(head="from helper import PENALTY", body=""))
    helper, run = write(tmp_path / "helper.py", "PENALTY = -1.00"), ("run", *options, f"plugins={plugin}")
    translate = "translate", f"system={tmp_path / 'out'}", f"plugins={plugin}", f"input={helper}"
    assert built(lmsmt(*run)) == RETUNED and built(lmsmt(*run)) == []
    before = results(tmp_path / "out")["test"]["bleu"]
    assert "has changed" not in lmsmt(*translate).err

    write(helper, "PENALTY = 500.0")  # Of the same size, so that Python's own cache may miss it.
    assert "The code of inv has changed" in lmsmt(*translate).err
    trusting = lmsmt(*run, "trust_cache=true")
    assert built(trusting) == [] and results(tmp_path / "out")["test"]["bleu"] == before
    assert "other code made these of its stages: tuning" in (tmp_path / "out/report.html").read_text()
    assert "The code of inv has changed" in lmsmt(*translate).err

    assert built(lmsmt(*run)) == RETUNED and results(tmp_path / "out")["test"]["bleu"] < before - 30
    assert "has changed" not in lmsmt(*translate).err
    assert "other code" not in (tmp_path / "out/report.html").read_text()


@pytest.mark.parametrize(
    ("head", "body", "edited"),
    [
        ("from near import PENALTY", "", "far.py"),
        ("", "from far import PENALTY", "far.py"),
        ("import importlib", "PENALTY = importlib.import_module('far').PENALTY", "far.py"),
        ("PENALTY = __import__('f' + 'ar').PENALTY", "", "far.py"),
        ("", "from package.one import PENALTY", "package/two.py"),
        ("", "from namespace.two import PENALTY", "namespace/two.py"),
        ("PENALTY = float(open(__file__[:-7] + 'far.py').read()[10:])", "", "far.py"),
    ],
)
def test_every_way_to_a_file_counts(tmp_path, head, body, edited):
    for folder in ("package", "namespace"):
        (tmp_path / folder).mkdir()
    for name in ("far.py", "package/two.py", "namespace/two.py", "package/__init__.py", "unused.py"):
        write(tmp_path / name, "PENALTY = -1")
    write(tmp_path / "near.py", "from far import PENALTY")
    write(tmp_path / "package/one.py", "from .two import PENALTY")
    plugin = write(tmp_path / "feat.py", FEATURE.format(head=head, body=body))

    def key():
        import_plugins([str(plugin)])
        return digests.code_digest(feature_type("inv"))

    before = key()
    write(tmp_path / "unused.py", "PENALTY = 2")
    assert key() == before
    write(tmp_path / edited, "PENALTY = 2")
    assert key() != before


def defined_in_a_notebook(source, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", notebook := ModuleType("__main__"))
    exec(source, vars(notebook))
    digests.look_again()
    return notebook.Inv


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("-1.0", "5.0"),
        ('"c"', '"d"'),
        ("torch.ones", "torch.zeros"),
        ("factor=1", "factor=2"),
        ("PENALTY * factor", "PENALTY + factor"),
        ("int = 2", "int = 3"),
        ("shift = 0", "shift = 1"),
        ("return 1", "return 2"),
        (".float()", ".double()"),
    ],
)
def test_a_class_in_a_notebook_counts_by_all_that_it_names(monkeypatch, old, new):
    sources = NOTEBOOK, f"\n\nUNUSED = 1\n{NOTEBOOK}", NOTEBOOK.replace(old, new)
    first, moved, edited = (digests.code_digest(defined_in_a_notebook(each, monkeypatch)) for each in sources)
    assert first == moved != edited


@pytest.mark.slow
def test_a_run_from_a_notebook_notices_a_new_cell(options, tmp_path, monkeypatch, caplog):
    def bleu(source):
        register("inv")(defined_in_a_notebook(source, monkeypatch))
        return command("run", *options)["test"]["bleu"]

    assert bleu(NOTEBOOK.replace("-1.0", "500.0")) < bleu(NOTEBOOK) - 30
    register("inv")(defined_in_a_notebook(NOTEBOOK.replace("-1.0", "2.0"), monkeypatch))
    System.load(tmp_path / "out")
    assert "The code of inv has changed" in caplog.text


def test_a_plugin_that_registers_nothing_counts_for_every_stage(options, tmp_path, lmsmt):
    patch = write(tmp_path / "patch.py", "import lmsmt")
    printed = lmsmt("run", "--cfg", "job", *options[:-1], f"plugins={patch}")
    assert "corpus: to be built" in printed.out


def test_the_patterns_find_the_imports_that_pythons_parser_finds():
    for path in PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
        found = set(own_code.imported_by(module))
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                assert not any(own_code.is_own(each.name) for each in node.names), module
            elif isinstance(node, ast.ImportFrom) and (node.level or own_code.is_own(node.module)):
                assert (
                    not node.level
                    and {own_code.home_of(node.module, each.name) for each in node.names} <= found
                )


@pytest.mark.parametrize(
    ("stage", "covered", "spared"),
    [
        ("stages.corpus", "corpus.tokenizers.moses", "tables.align.hmm.aligner"),
        ("stages.alignment", "base.tensors.compiled", "tuning.tuners.newton"),
        ("stages.alignment", "tables.align.hmm.models", "search.chart.cky"),
        ("stages.phrases", "tables.phrases.smoothing", "metrics.bleu"),
        ("stages.features", "training.loop", "tuning.tuners.newton"),
        ("stages.features", "features.learning", "features.reordering.boundary_words"),
        ("decoding.tuning", "search.chart.compiled", "experiment.report.scores"),
    ],
)
def test_a_stage_covers_the_code_that_it_runs_and_spares_other_work(stage, covered, spared):
    modules = own_checksums([f"lmsmt.experiment.{stage}"])
    assert f"lmsmt.{covered}" in modules and import_module(f"lmsmt.{spared}").__name__ not in modules


@pytest.mark.slow
def test_edits_to_lmsmt_itself_rebuild_what_they_touch_in_new_processes(tmp_path):
    for folder in ("lmsmt", "conf", "recipes"):
        shutil.copytree(PACKAGE.parent / folder, tmp_path / folder)
    script = (
        NOTEBOOK + "\nimport lmsmt, sys\nlmsmt.features.register('inv')(Inv)\nlmsmt.command(*sys.argv[1:])"
    )
    run = "run", "recipe=flat", "data=toy", "out=out", "features=inv", "tuning.rounds=0", "search.beam=2"

    def built_after_editing(*files):
        for file in files:
            with (tmp_path / "lmsmt" / file).open("a") as source:
                print("EDITED = True", file=source)
        done = subprocess.run(
            [sys.executable, "-c", script, *run], cwd=tmp_path, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return set(built(SimpleNamespace(err=done.stderr))) - {"dev"}

    assert "corpus" in built_after_editing()
    assert built_after_editing("features/translation/selection.py", "tuning/tuners/pro.py") == set()
    assert built_after_editing("tuning/tuners/newton.py") == {"tuning"}  # The weights come out the same.
    assert built_after_editing("features/language/ngram.py") == {"feature-lm", *RETUNED}
