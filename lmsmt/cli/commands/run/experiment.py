"""A whole experiment: from parallel text to a tuned system and its scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from lmsmt.base.errors import LmsmtError
from lmsmt.base.io.text import read_lines
from lmsmt.base.progress import log, silenced
from lmsmt.base.provenance.digests import code_digest
from lmsmt.base.provenance.record import note_training, recording
from lmsmt.cli.commands.report import PAGE, report
from lmsmt.cli.commands.run.back_translation import with_back_translations
from lmsmt.cli.commands.run.options import RunConfig, annotations_of, plan_features, run_config
from lmsmt.cli.commands.run.resolving import classes_of, keep_resolved_recipe
from lmsmt.cli.commands.run.results import reported_split, translate_split, write_results
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.detection.detector import Detector
from lmsmt.experiment.decoding.refining import learn_from_decoding
from lmsmt.experiment.decoding.tuning import keep_dev_set, tune_weights
from lmsmt.experiment.stages.annotations import with_parses
from lmsmt.experiment.stages.cache import Stages, Survey, exclusive
from lmsmt.experiment.stages.corpus import prepare_corpus
from lmsmt.experiment.stages.domains import train_domains
from lmsmt.experiment.stages.labels import label_sides
from lmsmt.experiment.stages.pipeline import Recipe, train_models
from lmsmt.search.pieces import require_translatable
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import feature_types


@dataclass(frozen=True)
class Outcome:
    """What a run reports."""

    results: dict[str, Any]
    samples: list[tuple[str, str, str]]  # Source, translation and reference.


def run_experiment(settings: dict[str, Any]) -> Outcome:
    """Build the system that `settings` describe, with its results, its report and its translations."""
    config = run_config(settings)
    texts = config.data.read(config.encoding, annotations_of(config))
    results = build_recorded_system(settings, texts)
    report(config.out / PAGE, [config.out])
    if "test" not in texts:
        return Outcome(results, [])
    rows = zip(texts["test"].source, read_lines(config.out / "test.out"), texts["test"].target, strict=True)
    return Outcome(results, list(rows)[: config.samples])


def build_recorded_system(settings: dict[str, Any], splits: Mapping[str, ParallelText]) -> dict[str, Any]:
    """`build_system` under the lock of its directory, which also gets the record of how it was made."""
    config = run_config(settings)
    _check_models(config)
    with exclusive(config.out), recording(config.out, config.plugins):
        results = build_system(config, splits)
        keep_resolved_recipe(settings)
        if not results["trusted"]:  # Otherwise, the code that was noted before may still be the right one.
            note_training(config.out, feature_types(Manifest.read(config.out)))
    return results


def build_system(config: RunConfig, splits: Mapping[str, ParallelText]) -> dict[str, Any]:
    """Train, tune and test in `config.out`, once the text is read. It returns the results."""
    stages = Stages(config.out, config.cache, config.trust_cache)
    manifest, tested = _ensure_stages(stages, config, splits)
    manifest.write(config.out)
    return write_results(config, manifest, stages, tested)


def survey_system(
    config: RunConfig, splits: Mapping[str, ParallelText]
) -> tuple[list[tuple[str, bool]], bool]:
    """List a run's stages in order, each with whether it is cached, and say whether those are all.

    The key of a later stage may depend on what a missing one will hold.
    """
    _check_models(config)
    with TemporaryDirectory() as scratch, silenced():
        survey = Survey(Path(scratch), config.out, config.cache, config.trust_cache)
        try:
            _ensure_stages(survey, replace(config, out=Path(scratch)), splits)
        except (LmsmtError, OSError):
            if all(is_cached for _, is_cached in survey.findings):
                raise
            return survey.findings, False
    return survey.findings, True


def _check_models(config: RunConfig) -> None:
    """Refuse, before the long work, a bad feature or detector, and labels for a text without parses."""
    for kind in classes_of(config).values():
        code_digest(kind)  # Taken now, before a class has run and perhaps changed its own globals.
    if config.detector:
        Detector.open(config.detector)
    if config.phrases.rules and config.phrases.has_labels:
        label_sides(config.data, config.phrases.rules)


def _ensure_stages(
    stages: Stages, config: RunConfig, splits: Mapping[str, ParallelText]
) -> tuple[Manifest, dict[str, Path]]:
    """The tuned system, and the stage that holds its translations of each held-out split."""
    if config.data.has_back_translations:
        splits = {
            **splits,
            "train": with_back_translations(stages, config, splits, lambda *each: _ensure_stages(*each)[0]),
        }
    plans, texts = plan_features(config), dict(splits)
    training_text = texts.pop("train")
    recipe = Recipe(
        config.data,
        config.seeded_aligner,
        config.phrases,
        config.preorder_plan,
        config,
        config.parallel_stages,
    )
    domains = training_text.domains if config.phrases.combination != "concatenation" else ()

    # The models that learn from the training text alone.
    others = [plan for plan in plans if not plan.needs_rehearsal]
    corpus = prepare_corpus(stages, domains[0] if domains else training_text, config.data)
    _check_sources(texts, TextMapping.load(corpus))
    if domains:
        models = train_domains(stages, corpus, domains, texts.get("dev"), recipe, others)
    else:
        models = train_models(stages, corpus, training_text, recipe, others)
    if parser := models.parser:
        anew = bool(config.data.induced_tags)
        texts = {
            split: with_parses(stages, split, corpus, text, parser, anew) for split, text in texts.items()
        }

    dev = keep_dev_set(stages, texts["dev"]).name if "dev" in texts else None
    manifest = Manifest(
        models.corpus.name,
        models.phrases.name,
        models.features,
        config.search,
        models.alignment.name,
        dev,
        annotations=models.annotations.name if models.annotations else None,
        parser=parser.name if parser else None,
        preorder=models.preorder,
    )

    # Those that learn from the translations of the others, and then the weights.
    manifest = learn_from_decoding(stages, config.out, manifest, plans, config.discriminative, config)
    if dev:
        manifest = tune_weights(stages, config.out, manifest, config)
    else:
        log.warning("There is no data.dev, so the weights are not tuned.")
    return manifest, {
        split: translate_split(stages, split, text, manifest, config, split == reported_split(texts))
        for split, text in texts.items()
    }


def _check_sources(texts: dict[str, ParallelText], mapping: TextMapping) -> None:
    for split, text in texts.items():
        sentences = text.annotations.attach(list(map(mapping.source_words, text.source)))
        for number, tokens in enumerate(sentences, 1):
            require_translatable(tokens, f"The source side of data.{split}, line {number},")
