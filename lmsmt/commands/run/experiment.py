"""A whole experiment: from parallel text to a tuned system and its scores."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from lmsmt.commands.report import PAGE, report
from lmsmt.commands.run.options import RunConfig, annotations_of, plan_features
from lmsmt.commands.run.results import translate_split, write_results
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.detection.detector import Detector
from lmsmt.io.progress import log
from lmsmt.io.text import read_lines
from lmsmt.parallel.gpus import choose_device
from lmsmt.search.pieces import require_translatable
from lmsmt.stages.alignment import link_corpus
from lmsmt.stages.annotations import keep_annotations, with_parses
from lmsmt.stages.cache import Stages, exclusive
from lmsmt.stages.corpus import prepare_corpus
from lmsmt.stages.features import fit_feature
from lmsmt.stages.labels import label_corpus, read_label_parses
from lmsmt.stages.parsers import source_parser
from lmsmt.stages.phrases import Extraction
from lmsmt.stages.preordering import preorder_corpus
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
    rules = config.phrases.rules if config.phrases.has_labels else None
    trees = read_label_parses(training_text, config.data, rules, config.encoding) if rules else {}
    with exclusive(config.out):
        stages = Stages(config.out, config.cache)
        corpus = prepare_corpus(stages, training_text, config.data)
        _check_sources(texts, TextMapping.load(corpus))
        link = partial(link_corpus, stages, corpus, training_text, config.data, config.aligner, config)
        if parser := source_parser(stages, corpus, training_text, config.data, link, config):
            anew = bool(config.data.induced_tags)
            training_text = with_parses(stages, "train", corpus, training_text, parser, anew)
            texts = {
                split: with_parses(stages, split, corpus, text, parser, anew) for split, text in texts.items()
            }
        annotations = keep_annotations(stages, corpus, training_text)
        fitted = {
            plan.name: fit_feature(plan, stages, corpus, None, config, annotations=annotations)
            for plan in plans
            if not plan.needs_links and config.preorder is None
        }
        alignment = link()
        preorder = None
        if config.preorder_plan:
            preorder = fit_feature(
                config.preorder_plan, stages, corpus, alignment, config, annotations=annotations
            )
            corpus, alignment = preorder_corpus(stages, preorder, corpus, alignment, annotations, config)
        labels = None
        if rules:
            labels = label_corpus(stages, corpus, alignment, training_text, trees, config.data, rules, config)
        extraction = Extraction(corpus, alignment, config.phrases, annotations, labels)
        phrases = extraction.stage(stages, choose_device(config.device))
        features = {
            plan.name: fitted.get(plan.name)
            or fit_feature(plan, stages, corpus, alignment, config, annotations=annotations, phrases=phrases)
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
            parser=parser.name if parser else None,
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
