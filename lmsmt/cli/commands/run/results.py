"""Translating and scoring the held-out sets, and the files in which a run tells its results."""

import shutil
from collections.abc import Container, Mapping
from pathlib import Path
from typing import Any

from lmsmt.base.io.atomic import read_json, write_json, write_lines
from lmsmt.base.provenance.digests import user_digest
from lmsmt.base.settings import to_settings
from lmsmt.cli.commands.run.options import RunConfig
from lmsmt.cli.commands.run.resolving import classes_of
from lmsmt.corpus.bitext import ParallelText
from lmsmt.experiment.decoding.tuning import text_digest
from lmsmt.experiment.report.runs import RESULTS, SENTENCES, Sentence, training_curves
from lmsmt.experiment.stages.cache import Stages
from lmsmt.metrics.corpus import evaluate
from lmsmt.metrics.references import warn_of_other_form
from lmsmt.search.totals import require_right_totals
from lmsmt.system.corpus import corpus_counts
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import system_identity
from lmsmt.system.system import System


def reported_split(splits: Container[str]) -> str:
    """The split whose translations the report shows: test if there is one, and else dev."""
    return "test" if "test" in splits else "dev"


def translate_split(
    stages: Stages, split: str, text: ParallelText, manifest: Manifest, config: RunConfig, is_reported: bool
) -> Path:
    """Translate and score a split unless that is done, and return the directory of that stage.

    A split that `is_reported` also gets what the report shows.
    """

    def make(directory: Path) -> None:
        system = System.assemble(config.out, manifest, config.device, config.threads)
        if not is_reported and "rescoring" in stages.used and not manifest.local:
            best = read_json(stages.used["rescoring"] / "best.json")  # Scoring lists is slow, so do it once.
        else:
            tokens = system.tokenize_all(text.source, text.annotations)
            if not manifest.dev:  # Tuning has not done so.
                require_right_totals(system.decoder, tokens)
            lists = system.with_detector(detector).decode(tokens, 1, trees=is_reported, doubts=is_reported)
            best = [(first.words, first.copied) for first, *_ in lists]
        translations = [system.target_tokenizer.detokenize(words) for words, _ in best]
        tokenize = system.reference_set(text.as_written, text.source).tokenize
        scores = evaluate(translations, text.as_written, tokenize, is_reported, config.metric, text.source)
        warn_of_other_form("the training target", translations, f"data.{split}", text.as_written)
        copied = sum(count for _, count in best)
        words = sum(len(system.tokenize(line)) for line in text.source)
        write_json(directory / "translations.json", translations)
        write_json(
            directory / "scores.json",
            {**scores, "unknown_words": copied, "copied_share": copied / max(words, 1)},
        )
        if is_reported:
            lines = map(Sentence, text.source, map(list, zip(*text.as_written, strict=True)), translations)
            explained = (
                line.explained(
                    system.mapping.source_tokens(source), found[0], manifest.rescoring_weights
                ).as_line()
                for line, source, found in zip(lines, tokens, lists, strict=True)
            )
            write_lines(directory / SENTENCES, explained)

    detector = config.detector if is_reported else None
    inputs = {
        **system_identity(manifest),
        "text": text_digest(text),
        "report": [is_reported, detector],
        "metric": config.metric_identity,
    }
    return stages.ensure(f"translate-{split}", inputs, make)


def write_results(
    config: RunConfig, manifest: Manifest, stages: Stages, tested: Mapping[str, Path]
) -> dict[str, Any]:
    """Copy out of the stages all that describes the run, since those may be deleted."""
    for name in (RESULTS, SENTENCES, "dev.out", "test.out"):  # Nothing of an earlier run may mix with these.
        (config.out / name).unlink(missing_ok=True)
    for split, stage in tested.items():
        write_lines(config.out / f"{split}.out", read_json(stage / "translations.json"))
    if tested:
        shutil.copyfile(tested[reported_split(tested)] / SENTENCES, config.out / SENTENCES)
    curves = training_curves(stages.used)
    curves.pop("first-tuning", None)
    results = {
        **{split: read_json(stage / "scores.json") for split, stage in tested.items()},
        "corpus": corpus_counts(stages.used["corpus"]),
        "weights": manifest.weights,
        "rescoring_weights": manifest.rescoring_weights,
        "curves": {
            "tuning": [each[config.metric] for each in curves.pop("tuning", [])],
            "training": curves,
        },
        "seconds": stages.seconds,
        "config": to_settings(config),
        "code": {name: code for name, kind in classes_of(config).items() if (code := user_digest(kind))},
        "trusted": stages.trusted,
    }
    write_json(config.out / RESULTS, results)
    return results
