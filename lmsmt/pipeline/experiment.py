"""A whole experiment: from parallel text to a tuned system and its scores."""

import shutil
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.syntax.parser import Parser
from lmsmt.corpus.tokenizers import Tokenizer
from lmsmt.detection.detector import Detector
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.features.reordering.preordering import PreorderConfig
from lmsmt.io.atomic import read_json, write_json, write_lines
from lmsmt.io.errors import require
from lmsmt.io.progress import log
from lmsmt.io.settings import build, build_named, to_settings
from lmsmt.io.text import read_lines
from lmsmt.pipeline import corpus_stages
from lmsmt.pipeline.annotation_stages import keep_annotations, with_parses
from lmsmt.pipeline.corpus_stages import ALIGNERS
from lmsmt.pipeline.data import DataConfig
from lmsmt.pipeline.feature_stages import FeaturePlan, fit_feature
from lmsmt.pipeline.manifest import Manifest
from lmsmt.pipeline.phrase_stage import PhraseOptions, extract_phrases
from lmsmt.pipeline.preorder_stages import preorder_corpus
from lmsmt.pipeline.rehearsing import fit_in_system
from lmsmt.pipeline.reporting import PAGE, report
from lmsmt.pipeline.runtime import choose_device
from lmsmt.pipeline.stages import Stages, exclusive
from lmsmt.pipeline.testing import translate_split
from lmsmt.pipeline.tuning_stages import (
    TuningOptions,
    keep_dev_set,
    tune_weights,
)
from lmsmt.report.runs import RESULTS, SENTENCES
from lmsmt.search.config import SearchConfig
from lmsmt.search.pieces import require_translatable


@dataclass(frozen=True, kw_only=True)
class RunConfig(TuningOptions):
    """Train, tune and test a system. Finished stages are reused, so the same command resumes."""

    out: Path
    """The system directory to write."""
    cache: Path | None = None
    """A directory of stages to share with other runs."""
    samples: int = 3
    """How many translations of the test set are printed."""
    detector: Path | None = None
    """One from lmsmt detect-errors, to shade the report with. Unset, the system's own, or else posteriors."""
    data: DataConfig
    aligner: dict[str, Any] = field(metadata={"choices": ALIGNERS})
    """How words are aligned."""
    preorder: dict[str, Any] | None = field(default=None, metadata={"overrides": PreorderConfig})
    """preorder={} learns to put the source into the order of the target, and trains the system on that."""
    phrases: PhraseOptions = field(default_factory=PhraseOptions)
    search: SearchConfig = field(default_factory=SearchConfig)
    features: dict[str, Any] = field(default_factory=dict, metadata={"features": FEATURE_TYPES})
    """features.NAME={} adds a feature to the recipe's, and features.NAME=null drops one. Each also takes
    type=TYPE, to go by another name, and rescore_only=true, to rerank n-best lists only."""
    variants: dict[str, dict[str, Any] | None] = field(default_factory=dict)
    """variants.NAME.FEATURE={...} builds the system again with that feature changed, added or dropped, and
    compares the two in a table. Each system then gets a directory within out. In place of a feature,
    aligner, preorder, phrases or search changes those options."""
    optional_variants: list[str] = field(default_factory=list)
    """Variants that are left out if the text lacks the annotations that they read."""
    seeds: list[int] = field(default_factory=list)
    """The tuning seeds that this table averages over. Unset, it has one run with seed."""

    def __post_init__(self) -> None:
        super().__post_init__()
        build_named("aligner", ALIGNERS, self.aligner)
        require(bool(self.variants) or not self.seeds, "seeds= belongs to variants. For one run, give seed=.")

    @property
    def preorder_plan(self) -> FeaturePlan | None:
        if self.preorder is None:
            return None
        return FeaturePlan(
            "preorder", "preordering", build(PreorderConfig, self.preorder, "preorder."), False
        )


@dataclass(frozen=True)
class Outcome:
    """What a run reports."""

    results: dict[str, Any]
    samples: list[tuple[str, str, str]]  # Source, translation and reference.


def run_experiment(config: RunConfig) -> Outcome:
    """Build the system in `config.out`, with its results, its report and its translations."""
    texts = config.data.read(config.encoding, annotations_of(config))
    results = build_system(config, texts)
    report(config.out / PAGE, [config.out])
    if "test" not in texts:
        return Outcome(results, [])
    rows = zip(texts["test"].source, read_lines(config.out / "test.out"), texts["test"].target, strict=True)
    return Outcome(results, list(rows)[: config.samples])


def plan_features(config: RunConfig) -> list[FeaturePlan]:
    """The features of the recipe, with their options checked."""
    plans = [
        FeaturePlan.parse(name, settings)
        for name, settings in config.features.items()
        if settings is not None
    ]
    require(bool(plans), "The recipe has no features. Start it with 'defaults: [baseline]', or list them.")
    for plan in plans:
        plan.require_libraries()
        if config.preorder is not None:
            plan.require_any_order()
    return plans


def annotations_of(config: RunConfig) -> set[str]:
    """The kinds that the run's models read."""
    plans = [*plan_features(config), *filter(None, [config.preorder_plan])]
    return {kind for plan in plans for kind in plan.annotations}


def build_system(config: RunConfig, splits: Mapping[str, ParallelText]) -> dict[str, Any]:
    """The work of `run_experiment` once the text is read. It returns the results."""
    plans = plan_features(config)
    texts = dict(splits)
    training_text = texts.pop("train")
    if config.detector:
        Detector.open(config.detector)  # A bad one is refused before the long work.
    with exclusive(config.out):
        stages = Stages(config.out, config.cache)
        corpus = corpus_stages.prepare_corpus(stages, training_text, config.data)
        _check_sources(texts, Tokenizer.load(corpus / "source"))
        if config.data.parser:
            parser = Parser(config.data.parser)
            training_text = with_parses(stages, "train", corpus, training_text, parser)
            texts = {split: with_parses(stages, split, corpus, text, parser) for split, text in texts.items()}
        annotations = keep_annotations(stages, corpus, training_text)
        fitted = {
            plan.name: fit_feature(plan, stages, corpus, None, config, annotations=annotations)
            for plan in plans
            if not plan.needs_links and config.preorder is None
        }
        if config.data.alignment:
            alignment = corpus_stages.adopt_alignment(stages, corpus, config.data.alignment, config.encoding)
        else:
            alignment = corpus_stages.align_corpus(stages, corpus, config.aligner, config)
        preorder = None
        if config.preorder_plan:
            preorder = fit_feature(
                config.preorder_plan, stages, corpus, alignment, config, annotations=annotations
            )
            corpus, alignment = preorder_corpus(stages, preorder, corpus, alignment, annotations, config)
        phrases = extract_phrases(stages, corpus, alignment, config.phrases, choose_device(config.device))
        features = {
            plan.name: fitted.get(plan.name)
            or fit_feature(plan, stages, corpus, alignment, config, annotations=annotations)
            for plan in plans
            if not plan.needs_rehearsal
        }

        dev = keep_dev_set(stages, texts["dev"]).name if "dev" in texts else None
        manifest = Manifest(
            corpus.name,
            phrases.name,
            features,
            config.search,
            alignment.name,
            dev,
            annotations=annotations.name if annotations else None,
            parser=config.data.parser,
            preorder=preorder,
        )
        for plan in plans:
            if plan.needs_rehearsal:
                stored = fit_in_system(plan, stages, config.out, manifest, config)
                manifest = replace(manifest, features=manifest.features | {plan.name: stored})
        if dev:
            manifest = tune_weights(stages, config.out, manifest, config)
        else:
            log.warning("There is no data.dev, so the weights are not tuned.")
        reported = "test" if "test" in texts else "dev"
        tested = {
            split: translate_split(stages, split, text, manifest, config, split == reported, config.detector)
            for split, text in texts.items()
        }
        manifest.write(config.out)
        return _write_results(config, manifest, stages, tested, tested.get(reported))


def _write_results(
    config: RunConfig, manifest: Manifest, stages: Stages, tested: Mapping[str, Path], reported: Path | None
) -> dict[str, Any]:
    for name in (RESULTS, SENTENCES, "dev.out", "test.out"):  # Nothing of an earlier run may mix with these.
        (config.out / name).unlink(missing_ok=True)
    for split, stage in tested.items():
        write_lines(config.out / f"{split}.out", read_json(stage / "translations.json"))
    if reported:
        shutil.copyfile(reported / SENTENCES, config.out / SENTENCES)
    curves = {
        name: read_json(stage / "curve.json")
        for name, stage in stages.used.items()
        if (stage / "curve.json").exists()
    }
    results = {
        **{split: read_json(stage / "scores.json") for split, stage in tested.items()},
        "corpus": corpus_stages.corpus_counts(stages.used["corpus"]),
        "weights": manifest.weights,
        "rescoring_weights": manifest.rescoring_weights,
        "curves": {
            "tuning": [each["bleu"] for each in curves.pop("tuning", [])],
            "training": {name.removeprefix("feature-"): curve for name, curve in curves.items()},
        },
        "seconds": stages.seconds,
        "config": to_settings(config),
    }
    write_json(config.out / RESULTS, results)
    return results


def _check_sources(texts: dict[str, ParallelText], tokenizer: Tokenizer) -> None:
    for split, text in texts.items():
        sentences = text.annotations.attach(list(map(tokenizer.tokenize, text.source)))
        for number, tokens in enumerate(sentences, 1):
            require_translatable(tokens, f"The source side of data.{split}, line {number},")
