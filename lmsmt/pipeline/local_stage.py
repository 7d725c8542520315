"""What local training stores: precedents, and how to learn from them."""

from pathlib import Path

from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.features.rehearsal import Rehearsal
from lmsmt.io.atomic import read_json, write_json
from lmsmt.io.storage import load_record, save_record
from lmsmt.pipeline.settings import build, to_settings
from lmsmt.rescoring.ranking import LocalWeights
from lmsmt.search.model import Weights
from lmsmt.tuning.local import LocalTraining, Precedents


def save_local(stage: Path, rehearsal: Rehearsal, config: LocalTraining) -> None:
    """Translate the rehearsal's sentences, and store their lists."""
    names = [name for name, feature in rehearsal.decoder.features.items() if feature.tunable]
    save_record(stage / "precedents.safetensors", Precedents.collect(rehearsal, names, config.nbest))
    write_json(stage / "local.json", {"features": names, "config": to_settings(config)})


def load_local(stage: Path, search_weights: Weights, vocabulary: Vocabulary) -> LocalWeights:
    """Open what `save_local` wrote."""
    stored, precedents = (
        read_json(stage / "local.json"),
        load_record(stage / "precedents.safetensors", Precedents),
    )
    return LocalWeights(
        precedents, build(LocalTraining, stored["config"]), stored["features"], search_weights, vocabulary
    )
