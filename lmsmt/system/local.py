"""What local training stores: precedents, and how to learn from them."""

import shutil
from pathlib import Path

from lmsmt.contract.model import Weights
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.features.rehearsal import Rehearsal
from lmsmt.io.atomic import interpreting, read_json, write_json
from lmsmt.io.settings import build, to_settings
from lmsmt.io.storage import load_record, save_record
from lmsmt.rescoring.ranking import LocalWeights
from lmsmt.tuning.local import LocalTraining, Precedents


def save_precedents(stage: Path, rehearsal: Rehearsal, nbest: int) -> None:
    """Translate the rehearsal's sentences, and store their lists."""
    names = [name for name, feature in rehearsal.decoder.features.items() if feature.tunable]
    save_record(stage / "precedents.safetensors", Precedents.collect(rehearsal, names, nbest))
    write_json(stage / "features.json", names)


def save_local(precedents: Path, config: LocalTraining, stage: Path) -> None:
    """The same with `config`. It is a stage of its own, so that trying another update is quick."""
    shutil.copytree(precedents, stage, dirs_exist_ok=True)
    write_json(stage / "config.json", to_settings(config))


def load_local(stage: Path, search_weights: Weights, vocabulary: Vocabulary) -> LocalWeights:
    """Open what `save_local` wrote."""
    precedents = load_record(stage / "precedents.safetensors", Precedents)
    with interpreting(stage):
        config, names = (
            build(LocalTraining, read_json(stage / "config.json")),
            read_json(stage / "features.json"),
        )
        return LocalWeights(precedents, config, names, search_weights, vocabulary)
