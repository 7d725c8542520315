"""A whole experiment: from parallel text to a tuned system and its scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from lmsmt.commands.report import PAGE, report
from lmsmt.commands.run.options import RunConfig, annotations_of, plan_features
from lmsmt.commands.run.results import translate_split, write_results
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.detection.detector import Detector
from lmsmt.io.progress import log
from lmsmt.io.text import read_lines
from lmsmt.search.pieces import require_translatable
from lmsmt.stages.annotations import with_parses
from lmsmt.stages.cache import Stages, exclusive
from lmsmt.stages.corpus import prepare_corpus
from lmsmt.stages.domains import train_domains
from lmsmt.stages.labels import label_sides
from lmsmt.stages.models import Recipe, train_models
from lmsmt.stages.rehearsing import fit_in_system
from lmsmt.stages.tuning import keep_dev_set, tune_weights
from lmsmt.system.manifest import Manifest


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


def build_system(config: RunConfig, splits: Mapping[str, ParallelText]) -> dict[str, Any]:
    """The work of `run_experiment` once the text is read. It returns the results."""
    plans = plan_features(config)
    texts = dict(splits)
    training_text = texts.pop("train")
    if config.detector:
        Detector.open(config.detector)  # A bad one is refused before the long work.
    if config.phrases.rules and config.phrases.has_labels:
        label_sides(config.data, config.phrases.rules)  # So is a text without parses.
    recipe = Recipe(config.data, config.aligner, config.phrases, config.preorder_plan, config)
    domains = training_text.domains if config.phrases.combination != "concatenation" else ()
    with exclusive(config.out):
        stages, others = (
            Stages(config.out, config.cache),
            [plan for plan in plans if not plan.needs_rehearsal],
        )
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
            split: translate_split(stages, split, text, manifest, config, split == reported)
            for split, text in texts.items()
        }
        manifest.write(config.out)
        return write_results(config, manifest, stages, tested, tested.get(reported))


def _check_sources(texts: dict[str, ParallelText], mapping: TextMapping) -> None:
    for split, text in texts.items():
        sentences = text.annotations.attach(list(map(mapping.source_words, text.source)))
        for number, tokens in enumerate(sentences, 1):
            require_translatable(tokens, f"The source side of data.{split}, line {number},")
