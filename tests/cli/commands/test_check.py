"""`lmsmt check`, on sound features and on planted faults."""

import re
from functools import cache
from pathlib import Path

import pytest

from lmsmt.cli.commands.check.bench import Bench
from lmsmt.cli.main import main
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.tables.lm.arpa import write_arpa
from lmsmt.tables.lm.kneser_ney import estimate
from tests.helpers import QUICK, lines_of, write
from tests.tiny_models import KINDS_OF_FEATURES, tiny_model

ROOT = Path(__file__).parents[3]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
SEAMS = (ROOT / "examples/seam_words.py").read_text()
JOIN = "return -self.loss(Ends(first.last, second.first))[:, None], Ends(first.first, second.last)"
FROM_SCRATCH = """
    def score_derivations(self, source, derivations):
        words, seams = source.known(derivations.words).values, derivations.merge_targets[:, 1]
        values = -self.loss(Ends(words[seams - 1], words[seams]))[:, None]
        return values.new_zeros(len(derivations), 1).index_add_(0, derivations.merge_owner, values)
"""
SWAPPED = SEAMS + FROM_SCRATCH.replace("words[seams - 1], words[seams]", "words[seams], words[seams - 1]")
UNSAFE = SEAMS.replace("source.known(options.target.words)", "options.target.words")


def with_attribute(value):
    """The joins are multiplied by an attribute."""
    source = SEAMS.replace("        words = len(", f"        self.scale = {value}\n        words = len(")
    return source.replace("return -self.loss(", "return -self.scale * self.loss(")


FAULTS = {
    "swapped arguments": (SWAPPED, "search against scratch", "in the search, and"),
    "coarse signature": (
        SEAMS + "\n    def signature(self, state):\n        return [state.first]\n",
        "search against scratch",
        "signature",
    ),
    "unsafe ids": (UNSAFE, "unknown words", r"SeamWords.loss \(.*mine.py, line \d+\).*source.known"),
    "batch": (
        SEAMS.replace(
            "len(options), 1, device=words.values.device)",
            "len(options), 1, device=words.values.device) + len(source)",
        ),
        "batch independence",
        "in a batch of its own",
    ),
    "not stored": (
        with_attribute("1 + float(torch.rand((), device='cpu'))"),
        "saving and loading",
        "after saving",
    ),
    "no column": (SEAMS.replace("[:, None]", ""), "shapes", r"values, not \(\d+, 1\)"),
    "mean loss": (
        SEAMS.replace(', reduction="none"', "").replace(JOIN, "return 0.0 * first.last[:, None], first"),
        "shapes",
        "one loss for each example",
    ),
    "not finite": (with_attribute("float('inf')"), "shapes", "NaN or infinite"),
    "no device": (SEAMS.replace(", device=words.values.device", ""), "devices", "without a device"),
    "no buffer": (with_attribute("torch.ones(1)"), "devices", "scale would stay on the CPU"),
    "training": (
        SEAMS.replace("corpus.target", "corpus.goal"),
        "training",
        "extract_examples.*AttributeError",
    ),
}


@pytest.fixture(scope="module")
def shared_bench(tmp_path_factory):
    return cache(lambda has_gaps, build=Bench.build: build(tmp_path_factory.mktemp("bench"), has_gaps))


@pytest.fixture
def check(shared_bench, monkeypatch, capsys):
    """Run the command on a bench that is built once, and give its status and its verdicts."""
    monkeypatch.setattr(Bench, "build", lambda directory, has_gaps: shared_bench(has_gaps))

    def run(*options):
        status = main(["check", *options])
        return status, dict(re.findall(r"(?m)^(.*?)  +(ok|FAILED.*)$", capsys.readouterr().out))

    return run


def plugin(folder, source):
    (folder / "mine.py").write_text(source)
    return f"plugins=[{folder / 'mine.py'}]"


@pytest.mark.parametrize("name", sorted(FEATURE_TYPES))
@pytest.mark.slow
def test_every_built_in_feature_passes(name, check, toy, tmp_path):
    options = []
    if name == "kenlm":
        write_arpa(tmp_path / "lm.arpa", estimate([line.split() for line in lines_of(toy / "dev.en")], 3))
        options = [f"features.kenlm.path={tmp_path / 'lm.arpa'}"]
    if name == "glossary":
        options = [f"features.glossary.path={write(tmp_path / 'terms', 'zorblat gizmo')}"]
    if name == "transliteration":
        options = ["features.transliteration.max_count=100"]  # The toy language has no rare words.
    if name in KINDS_OF_FEATURES:
        options = [f"features.{name}.model={tiny_model(KINDS_OF_FEATURES[name])}"]
    status, verdicts = check(f"feature={name}", *options)
    assert list(verdicts.values()) == ["ok"] * 7 and status == 0


@pytest.mark.parametrize(
    "path",
    [each for each in EXAMPLES if "from lmsmt.features import" in each.read_text()],
    ids=lambda path: path.stem,
)
def test_every_example_passes_and_uses_kept_names_alone(path, check):
    assert check(f"plugins=[{path}]", f"feature={path.stem}")[0] == 0
    source, reference = path.read_text(), (ROOT / "tests/released/interface.txt").read_text()
    (imported,) = re.findall(r"from lmsmt(\S*) import (.*)", source)
    used = re.findall(r"\b(?:source|options|merges|corpus|target|words|vocabularies)\.(\w+)", source)
    assert imported[0] == ".features" and source.count("\n") < 45
    assert not [
        name
        for name in [*imported[1].split(", "), *used]
        if not re.search(rf"(?m)^lmsmt\S*\.{name}$", reference)
    ]


def test_scoring_from_scratch_that_is_right_passes(check, tmp_path):
    assert check(plugin(tmp_path, SEAMS + FROM_SCRATCH), "feature=seam_words")[0] == 0


@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_named(fault, check, tmp_path):
    source, title, message = FAULTS[fault]
    status, verdicts = check(plugin(tmp_path, source), "feature=seam_words")
    failed = {title: verdict for title, verdict in verdicts.items() if verdict != "ok"}
    assert status == 1 and list(failed) == [title] and re.search(message, failed[title])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def join_states", "def join_state", "is a StateFeature, but has no method join_states"),
        ("def loss", "def losses", "is a TrainableFeature, but has no method loss"),
        ("(StateFeature, T", "(T", "has start_states, which nothing calls"),
    ],
)
def test_a_missing_method_is_refused_before_any_work(old, new, message, refused, tmp_path):
    options = plugin(tmp_path, SEAMS.replace(old, new)), "data=toy", f"out={tmp_path / 'out'}"
    assert message in refused("run", "features=seam_words", *options)
    assert message in refused("train", "feature=seam_words", *options)
    assert not (tmp_path / "out").exists()


def test_a_run_checks_its_totals(toy_system, refused, tmp_path):
    options = "data=toy", f"out={tmp_path / 'out'}", f"cache={toy_system / 'stages'}", *QUICK
    brief = "features.seam_words.training.epochs=1"
    assert "'seam_words' disagrees with itself" in refused("run", plugin(tmp_path, SWAPPED), brief, *options)
