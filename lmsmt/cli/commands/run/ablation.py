"""Whether features help: a recipe and its variants, each built and tuned, in one table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from operator import itemgetter
from statistics import fmean
from timeit import timeit
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.io.atomic import read_json, write_json, write_lines
from lmsmt.base.io.tables import markdown_table
from lmsmt.base.progress import log
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.provenance.record import recording
from lmsmt.base.settings import overridden
from lmsmt.cli.commands.report import PAGE, report
from lmsmt.cli.commands.run.experiment import build_recorded_system
from lmsmt.cli.commands.run.options import RunConfig, annotations_of, run_config
from lmsmt.cli.commands.run.resolving import keep_resolved_recipe
from lmsmt.corpus.bitext import ParallelText
from lmsmt.experiment.report.runs import RESULTS
from lmsmt.experiment.stages.cache import exclusive
from lmsmt.system.manifest import STAGES, Manifest, is_name, stage_path
from lmsmt.system.system import System

BASE = "base"

_GROUPS = ("aligner", "preorder", "phrases", "search", "discriminative")
_TIMED_SENTENCES, _TIMINGS = 500, 3
_HELD_OUT = "held_out_loss"
_NO_GAIN = {"gain": 0.0, "low": 0.0, "high": 0.0, "p": 1.0}


@dataclass(frozen=True)
class Variant:
    """The runs of one set of features, one for each seed."""

    settings: list[dict[str, Any]]

    @cached_property
    def runs(self) -> list[RunConfig]:
        return list(map(run_config, self.settings))

    def mean(self, split: str, metric: str) -> float:
        return fmean(self.scores(split, metric))

    def scores(self, split: str, metric: str) -> list[Any]:
        return [read_json(run.out / RESULTS)[split][metric] for run in self.runs]

    def accuracies(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """The stored accuracies of the named features in the first run, for those that are classifiers."""
        out = self.runs[0].out
        stages = {name: each.stage for name, each in Manifest.read(out).features.items() if name in names}
        paths = {name: stage_path(out, stage) / "accuracy.json" for name, stage in stages.items() if stage}
        return {name: read_json(path) for name, path in paths.items() if path.exists()}

    def measures(self, names: Sequence[str]) -> dict[str, dict[str, float]]:
        """The held-out measures of the named features' best epochs in the first run, or else their losses."""
        curves, found = read_json(self.runs[0].out / RESULTS)["curves"]["training"], {}
        for name in names:
            if points := [point for point in curves.get(name, ()) if _HELD_OUT in point]:
                best = min(points, key=itemgetter(_HELD_OUT))
                own = {key: value for key, value in best.items() if key not in (_HELD_OUT, "training_loss")}
                found[name] = own or {"loss": best[_HELD_OUT]}
        return found

    def decoding(self, text: ParallelText) -> Callable[[], object]:
        """A function that decodes the start of `text`, to be timed. Loading and tokenising come before."""
        run = self.runs[0]
        system = System.load(
            run.out, device=run.device, threads=1, parser=None if run.data.induced_tags else run.data.parser
        )
        sentences = system.tokenize_all(text.source, text.annotations)[:_TIMED_SENTENCES]
        return partial(system.decode, sentences, 1)


@dataclass(frozen=True)
class Ablation:
    """What a table of variants reports."""

    rows: dict[str, dict[str, Any]]  # By variant, as `ablation.json` has them.
    tables: str  # In Markdown.


def run_ablation(invocation: Invocation) -> Ablation:
    """Build each variant with each seed in `out`, and write their report and `ablation.*`."""
    config = run_config(invocation.settings)
    variants = plan_variants(invocation)
    texts = read_for_variants(config, variants)
    with exclusive(config.out), recording(config.out, config.plugins):
        for name, variant in variants.items():
            for settings in variant.settings:
                log.info("Variant %s, seed %d", name, settings["seed"])
                build_recorded_system(settings, texts)
        keep_resolved_recipe(invocation.settings, invocation.by_seed)
        groups = [[run.out for run in variant.runs] for variant in variants.values()]
        scores = report(config.out / PAGE, list(chain(*groups)), sizes=list(map(len, groups)))
        tests = dict(zip(variants, scores.tests, strict=True))
        base, text = variants[BASE], texts["test"]
        base_decoding = base.decoding(text)
        rows = {
            name: {
                **_measure(variant, list(config.variants.get(name) or {})),
                **(tests[name] or _NO_GAIN),
                "time": 1.0 if variant is base else _time_ratio(variant.decoding(text), base_decoding),
            }
            for name, variant in variants.items()
        }
        tables = f"{scores.markdown}\n\n{_details(rows)}" if len(rows) > 1 else scores.markdown
        write_json(config.out / "ablation.json", rows)
        write_lines(config.out / "ablation.md", tables.split("\n"))
    return Ablation(rows, tables)


def plan_variants(invocation: Invocation) -> dict[str, Variant]:
    """The recipe itself and each of its variants, less the optional ones that the text cannot serve."""
    config = run_config(invocation.settings)
    names = [name for name, each in config.variants.items() if each is not None]
    for name in names:
        require(
            is_name(name) and name not in (BASE, STAGES),
            f"Spell the variant '{name}' with letters, digits and _ only, and not as {BASE} or {STAGES}.",
        )
    by_seed = invocation.by_seed or {
        seed: invocation.settings | {"seed": seed} for seed in config.seeds or [config.seed]
    }
    shared = {"cache": str(config.cache or config.out / STAGES)}
    variants = {
        name: Variant(
            [
                variant_settings(settings, name) | shared | {"out": str(config.out / name / f"seed{seed}")}
                for seed, settings in by_seed.items()
            ]
        )
        for name in [BASE, *names]
    }
    for name in config.optional_variants:
        if name in variants and not config.data.offers(kinds := annotations_of(variants[name].runs[0])):
            log.warning("The text has no %s, so the variant %s is left out.", " or ".join(kinds), name)
            del variants[name]
    return variants


def read_for_variants(config: RunConfig, variants: dict[str, Variant]) -> dict[str, ParallelText]:
    """The splits, with all annotations that any variant reads."""
    runs = [run for variant in variants.values() for run in variant.runs]
    for run in runs:
        run.check_choices()
    require(
        all(each.data.hold_out == runs[0].data.hold_out for each in runs),
        "The seeds of a table share their held-out text. Take ${seed} out of data.hold_out.",
    )
    texts = config.data.read(config.encoding, {kind for run in runs for kind in annotations_of(run)})
    require({"dev", "test"} <= texts.keys(), "Comparing variants or seeds needs data.dev and data.test.")
    return texts


def variant_settings(settings: dict[str, Any], name: str) -> dict[str, Any]:
    """The settings of one system of a table: the recipe's, with the changes of the variant `name`."""
    changes = {} if name == BASE else settings["variants"][name]
    settings = settings | {"variants": {}, "seeds": []}
    groups = {key: each for key, each in changes.items() if key in _GROUPS}
    if isinstance(groups.get("aligner"), dict) and "name" in groups["aligner"]:
        settings["aligner"] = {}  # Another aligner has other options.
    features = {key: each for key, each in changes.items() if key not in _GROUPS}
    return overridden(settings, {**groups, "features": features})


def _measure(variant: Variant, changed: list[str]) -> dict[str, Any]:
    metric = variant.runs[0].metric
    return {
        "accuracy": variant.accuracies(changed),
        "measures": variant.measures(changed),
        "dev_score": variant.mean("dev", metric),
        "score": variant.mean("test", metric),
        "score_by_seed": variant.scores("test", metric),
        "dev_bleu": variant.mean("dev", "bleu"),
        "bleu_by_seed": variant.scores("test", "bleu"),
        **{key: variant.mean("test", key) for key in ("bleu", "ribes", "length_ratio", "copied_share")},
    }


def _time_ratio(work: Callable[[], object], base: Callable[[], object]) -> float:
    """How many times as long `work` takes as `base`.

    They take turns, as a machine's speed drifts. The least timing leaves out loading on first use.
    """
    turns = [(timeit(work, number=1), timeit(base, number=1)) for _ in range(_TIMINGS)]
    seconds, base_seconds = map(min, zip(*turns, strict=True))
    return seconds / base_seconds


def _details(rows: dict[str, dict[str, Any]]) -> str:
    """A Markdown table of each variant's classifier accuracies, other measures and relative decoding time."""

    def cells(name: str, row: dict[str, Any]) -> list[Any]:
        accuracy = [
            ", ".join(f"{each[key]:.1f}" for each in row["accuracy"].values())
            for key in ("accuracy", "majority")
        ]
        others = [
            f"{feature}: {key} {value:.2f}"
            for feature, own in row["measures"].items()
            for key, value in own.items()
            if key not in row["accuracy"].get(feature, ())
        ]
        return [name, *accuracy, ", ".join(others), f"{row['time']:.2f}"]

    titles = ["Variant", "Accuracy", "Majority", "Other measures", "Time"]
    return markdown_table(titles, map(cells, rows, rows.values()))
