"""The stages of local training, which keep the precedents that it learns from."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from lmsmt.io.atomic import write_json
from lmsmt.io.progress import log
from lmsmt.io.settings import to_settings
from lmsmt.io.storage import save_record
from lmsmt.rescoring.fitting import Judge
from lmsmt.rescoring.ranking import Reranker
from lmsmt.stages.cache import Stages
from lmsmt.stages.rehearsing import rehearse
from lmsmt.system.local import load_local
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System
from lmsmt.tuning.local import LocalTraining, Precedents
from lmsmt.tuning.rounds import DevelopmentSet


def with_precedents(
    stages: Stages,
    directory: Path,
    manifest: Manifest,
    tuner: LocalTraining,
    runtime: RuntimeConfig,
    open_dev: Callable[[], tuple[System, DevelopmentSet]],
) -> Manifest:
    """A tuned system that also trains locally. Trying another update does not translate the lists again."""
    search = search_part(directory, manifest)

    def collect(stage: Path) -> None:
        rehearsal = rehearse(directory, search, runtime, tuner.sentences)
        names = [name for name, feature in rehearsal.decoder.features.items() if feature.tunable]
        save_record(stage / "precedents.safetensors", Precedents.collect(rehearsal, names, tuner.nbest))
        write_json(stage / "features.json", names)

    def configure(stage: Path) -> None:
        shutil.copytree(precedents, stage, dirs_exist_ok=True)
        write_json(stage / "config.json", to_settings(tuner))
        if tuner.strength is None:
            chosen = replace(tuner, strength=_best_strength(stage, manifest, *open_dev()))
            write_json(stage / "config.json", to_settings(chosen))

    inputs = {**system_identity(search), "sentences": tuner.sentences, "nbest": tuner.nbest}
    precedents = stages.ensure("precedents", inputs, collect)
    return replace(manifest, local=stages.ensure("local", [precedents.name, tuner, manifest], configure).name)


def _best_strength(stage: Path, manifest: Manifest, system: System, dev: DevelopmentSet) -> float:
    decoder, judge = system.decoder, Judge(dev.references, dev.words)
    local, lists = (
        load_local(stage, manifest.weights, decoder.vocabularies.source),
        decoder.decode(dev.source, decoder.config.rescore),
    )

    def dev_bleu(strength: float) -> float:
        changed = replace(local, config=replace(local.config, strength=strength))
        score = judge.first_bleu(Reranker(manifest.rescoring_weights, changed)(dev.source, lists))
        log.info("Local training with strength %g: dev BLEU %.2f", strength, score)
        return score

    return max(local.config.strengths, key=dev_bleu)
