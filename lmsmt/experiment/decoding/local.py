"""The stages of local training, which keep the precedents that it learns from."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lmsmt.base.io.atomic import write_json
from lmsmt.base.io.storage import save_record
from lmsmt.base.progress import log
from lmsmt.base.settings import to_settings
from lmsmt.experiment.decoding.held_out_decoding import Folds
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.tuning_options import TuningOptions
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.rescoring.fitting import Judge
from lmsmt.rescoring.ranking import Reranker
from lmsmt.system.local import load_local
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.system import System
from lmsmt.tuning.development import DevelopmentSet
from lmsmt.tuning.discriminative.lists import written
from lmsmt.tuning.tuners.local import LocalTraining, Precedents


def with_precedents(
    stages: Stages,
    directory: Path,
    manifest: Manifest,
    tuner: LocalTraining,
    options: TuningOptions,
    open_dev: Callable[[], tuple[System, DevelopmentSet]],
) -> Manifest:
    """A tuned system that also trains locally. Trying another update does not translate the lists again."""
    search = search_part(directory, manifest)

    def collect(stage: Path) -> None:
        held_out = Folds(stages, directory, search, options).rehearse(tuner.sentences)
        names = [name for name, feature in held_out.decoder.features.items() if feature.tunable]
        judge = _judge_of(held_out, open_dev()[0], options)
        found = Precedents.collect(held_out, names, tuner.nbest, judge.sentence_gains)
        save_record(stage / "precedents.safetensors", found)
        write_json(stage / "features.json", names)

    def configure(stage: Path) -> None:
        shutil.copytree(precedents, stage, dirs_exist_ok=True)
        write_json(stage / "config.json", to_settings(tuner))
        if tuner.strength is None:
            chosen = replace(tuner, strength=_best_strength(stage, manifest, *open_dev()))
            write_json(stage / "config.json", to_settings(chosen))

    inputs = {
        **system_identity(search),
        "sentences": tuner.sentences,
        "nbest": tuner.nbest,
        "metric": options.metric_identity,
    }
    precedents = stages.ensure("precedents", inputs, collect)
    return replace(
        manifest,
        local=stages.ensure(
            "local", [precedents.name, tuner, manifest, options.tuning.length_ratio], configure
        ).name,
    )


def _judge_of(held_out: HeldOutDecoding, system: System, options: TuningOptions) -> Judge:
    """What scores the translations of `held_out`."""
    mapping = system.mapping
    sources, references = written(mapping.source, held_out.sources), written(mapping.target, held_out.targets)
    objective = options.objective(system.reference_set([references], sources))
    return Judge(objective, lambda _, entry: written(mapping.target, [entry.words])[0])


def _best_strength(stage: Path, manifest: Manifest, system: System, dev: DevelopmentSet) -> float:
    decoder, judge = system.decoder, Judge(dev.objective, dev.text)
    local, lists = (
        load_local(stage, manifest.weights, decoder.vocabularies.source),
        decoder.decode(dev.source, decoder.config.rescore),
    )

    def quality(strength: float) -> float:
        changed = replace(local, config=replace(local.config, strength=strength))
        totals = judge.first_totals(Reranker(manifest.rescoring_weights, changed)(dev.source, lists))
        log.info("Local training with strength %g: dev %s", strength, dev.objective.describe(totals))
        return float(dev.objective(totals))

    return max(local.config.strengths, key=quality)
