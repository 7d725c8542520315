"""Whether features help: a recipe and its variants, each built and tuned, in one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from statistics import fmean
from timeit import timeit
from typing import Any

from lmsmt.commands.report import PAGE, report
from lmsmt.commands.run.experiment import build_system
from lmsmt.commands.run.options import RunConfig, annotations_of
from lmsmt.corpus.bitext import ParallelText
from lmsmt.io.atomic import read_json, write_json, write_lines
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.settings import build, overridden, to_settings
from lmsmt.io.tables import markdown_table
from lmsmt.report.runs import RESULTS
from lmsmt.stages.cache import exclusive
from lmsmt.system.manifest import STAGES, Manifest, is_name, stage_path
from lmsmt.system.system import System

_BASE = "base"
_GROUPS = ("aligner", "preorder", "phrases", "search")
_TIMED_SENTENCES, _TIMINGS = 500, 3
_NO_GAIN = {"gain": 0.0, "low": 0.0, "high": 0.0, "p": 1.0}


@dataclass(frozen=True)
class _Variant:
    """The runs of one set of features, one for each seed."""

    runs: list[RunConfig]

    def mean(self, split: str, metric: str) -> float:
        return fmean(self.scores(split, metric))

    def scores(self, split: str, metric: str) -> list[Any]:
        return [read_json(run.out / RESULTS)[split][metric] for run in self.runs]

    def accuracies(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """Of those of the named features that are classifiers."""
        out = self.runs[0].out
        stages = {name: each.stage for name, each in Manifest.read(out).features.items() if name in names}
        paths = {name: stage_path(out, stage) / "accuracy.json" for name, stage in stages.items() if stage}
        return {name: read_json(path) for name, path in paths.items() if path.exists()}

    def decoding(self, text: ParallelText) -> Callable[[], object]:
        """The work that is timed, with the system loaded and the text tokenised."""
        run = self.runs[0]
        system = System.load(
            run.out, device=run.device, threads=1, parser=None if run.data.induced_tags else run.data.parser
        )
        sentences = system.tokenize_all(text.source, text.annotations)[:_TIMED_SENTENCES]
        return partial(system.decode, sentences, 1)


def run_ablation(config: RunConfig) -> str:
    """Build the variants in `config.out`, write their report and `ablation.*`, and return the tables."""
    changes = {name: each for name, each in config.variants.items() if each is not None}
    for name in changes:
        require(
            is_name(name) and name not in (_BASE, STAGES),
            f"Spell the variant '{name}' with letters, digits and _ only, and not as {_BASE} or {STAGES}.",
        )
    variants = {name: _plan(config, name, each) for name, each in {_BASE: {}, **changes}.items()}
    for name in config.optional_variants:
        if name in variants and not config.data.offers(kinds := annotations_of(variants[name].runs[0])):
            log.warning("The text has no %s, so the variant %s is left out.", " or ".join(kinds), name)
            del variants[name]
    needed = {kind for each in variants.values() for kind in annotations_of(each.runs[0])}
    texts = config.data.read(config.encoding, needed)
    require({"dev", "test"} <= texts.keys(), "Comparing variants needs data.dev and data.test.")

    with exclusive(config.out):
        for name, variant in variants.items():
            for run in variant.runs:
                log.info("Variant %s, seed %d", name, run.seed)
                build_system(run, texts)
        scores = report(config.out / PAGE, [run.out for variant in variants.values() for run in variant.runs])
        tests = dict(zip(variants, scores.tests, strict=True))
        base, text = variants[_BASE], texts["test"]
        base_decoding = base.decoding(text)
        rows = {
            name: {
                **_measure(variant, list(changes.get(name, {}))),
                **(tests[name] or _NO_GAIN),
                "time": 1.0 if variant is base else _time_ratio(variant.decoding(text), base_decoding),
            }
            for name, variant in variants.items()
        }
        tables = f"{scores.markdown}\n\n{_details(rows)}"
        write_json(config.out / "ablation.json", rows)
        write_lines(config.out / "ablation.md", tables.split("\n"))
    return tables


def variant_config(config: RunConfig, changes: dict[str, Any]) -> RunConfig:
    """The options of one variant, with the stages that all share."""
    settings = to_settings(replace(config, variants={}, seeds=[], cache=config.cache or config.out / STAGES))
    groups = {key: each for key, each in changes.items() if key in _GROUPS}
    if isinstance(groups.get("aligner"), dict) and "name" in groups["aligner"]:
        settings["aligner"] = {}  # Another aligner has other options.
    features = {key: each for key, each in changes.items() if key not in _GROUPS}
    return build(RunConfig, overridden(settings, {**groups, "features": features}))


def _plan(config: RunConfig, name: str, changes: dict[str, Any]) -> _Variant:
    shared = variant_config(config, changes)
    seeds = dict.fromkeys(config.seeds or [config.seed])
    return _Variant([replace(shared, seed=seed, out=config.out / name / f"seed{seed}") for seed in seeds])


def _measure(variant: _Variant, changed: list[str]) -> dict[str, Any]:
    return {
        "accuracy": variant.accuracies(changed),
        "dev_bleu": variant.mean("dev", "bleu"),
        "bleu": variant.mean("test", "bleu"),
        "bleu_by_seed": variant.scores("test", "bleu"),
        "ribes": variant.mean("test", "ribes"),
    }


def _time_ratio(work: Callable[[], object], base: Callable[[], object]) -> float:
    """They take turns, as a machine's speed drifts. The least timing leaves out loading on first use."""
    turns = [(timeit(work, number=1), timeit(base, number=1)) for _ in range(_TIMINGS)]
    seconds, base_seconds = map(min, zip(*turns, strict=True))
    return seconds / base_seconds


def _details(rows: dict[str, dict[str, Any]]) -> str:
    """What the table of scores does not tell."""

    def cells(name: str, row: dict[str, Any]) -> list[Any]:
        accuracy = [
            ", ".join(f"{each[key]:.1f}" for each in row["accuracy"].values())
            for key in ("accuracy", "majority")
        ]
        return [name, *accuracy, row["dev_bleu"], f"{row['time']:.2f}"]

    return markdown_table(
        ["Variant", "Accuracy", "Majority", "Dev BLEU", "Time"], map(cells, rows, rows.values())
    )
