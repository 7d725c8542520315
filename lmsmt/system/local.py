"""Opening what local training stores: precedents, and how to learn from them."""

from pathlib import Path

from lmsmt.base.io.atomic import interpreting, read_json
from lmsmt.base.io.storage import load_record
from lmsmt.base.settings import build
from lmsmt.contract.weights import Weights
from lmsmt.corpus.vocabulary import Vocabulary
from lmsmt.rescoring.ranking import LocalWeights
from lmsmt.tuning.tuners.local import LocalTraining, Precedents


def load_local(stage: Path, search_weights: Weights, vocabulary: Vocabulary) -> LocalWeights:
    """The weights that a system changes for each sentence."""
    precedents = load_record(stage / "precedents.safetensors", Precedents)
    with interpreting(stage):
        config, names = (
            build(LocalTraining, read_json(stage / "config.json")),
            read_json(stage / "features.json"),
        )
        return LocalWeights(precedents, config, names, search_weights, vocabulary)
