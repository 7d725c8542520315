"""The stages of local training, which keep the precedents that it learns from."""

import shutil
from dataclasses import replace
from pathlib import Path

from lmsmt.io.atomic import write_json
from lmsmt.io.settings import to_settings
from lmsmt.io.storage import save_record
from lmsmt.stages.cache import Stages
from lmsmt.stages.rehearsing import rehearse
from lmsmt.system.manifest import Manifest
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.tuning.local import LocalTraining, Precedents


def with_precedents(
    stages: Stages, directory: Path, manifest: Manifest, tuner: LocalTraining, runtime: RuntimeConfig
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

    inputs = {**system_identity(search), "sentences": tuner.sentences, "nbest": tuner.nbest}
    precedents = stages.ensure("precedents", inputs, collect)
    return replace(manifest, local=stages.ensure("local", [precedents.name, tuner], configure).name)
