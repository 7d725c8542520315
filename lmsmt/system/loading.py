"""From a system directory to its decoder, on a device."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from lmsmt.base.errors import require_at_least
from lmsmt.base.parallel import team
from lmsmt.base.parallel.gpus import choose_device
from lmsmt.base.settings import build, to_settings
from lmsmt.contract.feature import Feature
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.networks.sharing import tie_encoders
from lmsmt.search.config import SearchConfig
from lmsmt.search.decoder import Decoder
from lmsmt.system.features import load_feature, load_preorderer
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.team import TeamDecoder
from lmsmt.tables.phrases.rules.grammar import load_table


def load_decoder(
    directory: Path, manifest: Manifest, device: str, threads: int | None, search: Mapping[str, Any] | None
) -> tuple[Decoder, Feature | None]:
    """The decoder, and the model that preorders its input, if any. `search` overrides stored options."""
    require_at_least(1, threads=threads)
    config, chosen = build(SearchConfig, search or {}, "search.", manifest.search), choose_device(device)
    vocabularies = Vocabularies.load(corpus := stage_path(directory, manifest.corpus))
    features = {
        name: load_feature(name, stored, directory, vocabularies, corpus)
        for name, stored in manifest.features.items()
    }
    tie_encoders(features.values())
    features = {name: each.to(chosen) for name, each in features.items()}
    preorderer = None
    if manifest.preorder:
        preorderer = load_preorderer(manifest.preorder, directory, vocabularies).to(chosen)
    decoder = Decoder(
        load_table(stage_path(directory, manifest.phrases)),
        vocabularies,
        features,
        manifest.weights,
        config,
        chosen,
        threads or torch.get_num_threads(),
        preorderer.orders if preorderer else None,
    )
    decoder.require_placeable()
    if team.size() > 1:
        identity = json.dumps([str(directory), device, threads, to_settings(manifest)])
        decoder = TeamDecoder.around(
            decoder, identity, lambda: load_decoder(directory, manifest, device, threads, None)[0]
        )
    return decoder, preorderer
