"""Held-out decoding: n-best lists of training sentences, by a copy of the system that never saw them."""

from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import cast

import torch

from lmsmt.base.errors import require
from lmsmt.base.provenance.digests import code_digest
from lmsmt.contract.traits import Traits
from lmsmt.corpus.annotations import Annotations
from lmsmt.experiment.stages.cache import Stages
from lmsmt.experiment.stages.features import SystemAtHand, fit_feature, training_data
from lmsmt.experiment.stages.phrases import Extraction
from lmsmt.features import LearntFeature
from lmsmt.features.held_out_decoding import HeldOutDecoding
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest, StoredFeature, stage_path
from lmsmt.system.parts import search_part, system_identity
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.system.system import System

_LARGEST_SHARE = 5  # With more than a fifth of the corpus gone, the copy would be another system.


def rehearse(directory: Path, manifest: Manifest, runtime: RuntimeConfig, sentences: int) -> HeldOutDecoding:
    """Set some pairs aside, and build the phrase table and all that memorises again from the rest.

    `manifest` is the `search_part` of a system.
    """
    decoder = System.assemble(directory, manifest, runtime.device, runtime.threads).decoder
    corpus, alignment, annotations = training_stages(directory, manifest)
    assert alignment
    data = training_data(corpus, alignment, annotations, directory, runtime)
    size = min(sentences, len(data.corpus) // _LARGEST_SHARE)
    require(size > 0, f"Held-out decoding needs at least {_LARGEST_SHARE} training pairs. Give it more.")
    order = torch.randperm(len(data.corpus), generator=torch.Generator().manual_seed(0), device="cpu")
    extraction = Extraction.behind(stage_path(directory, manifest.phrases), corpus, alignment, annotations)
    rules = extraction.rules()
    rest = replace(data, corpus=data.corpus[order[size:]], rules=rules and rules.part(order[size:]))

    features = dict(decoder.features)
    for name, feature in decoder.features.items():
        if Traits.of(feature).is_learnt and feature.memorizes:
            torch.manual_seed(0)
            fresh = cast(LearntFeature, type(feature)(feature.config, feature.vocabularies))
            with TemporaryDirectory() as scratch:
                fresh.fit(replace(rest, directory=Path(scratch)))
            features[name] = fresh.eval().to(decoder.device)
    table = extraction.table(decoder.device, order[size:])
    words, rows = decoder.vocabularies, order[:size]
    known = Annotations.load(annotations) if annotations else Annotations()
    known = replace(known, parses=None) if manifest.preorder else known  # They are of the old order.
    sources = known.attach(words.source.decode(data.corpus.source))
    return HeldOutDecoding(
        replace(decoder, table=table, features=features, preorder=None),
        [sources[row] for row in rows.tolist()],
        words.target.decode(data.corpus.target[rows]),
    )


def fit_in_system(
    plan: FeaturePlan, stages: Stages, directory: Path, manifest: Manifest, runtime: RuntimeConfig
) -> StoredFeature:
    """`fit_feature` on a system's corpus, with the system's other features for held-out decoding."""
    system = None
    if plan.needs_rehearsal:
        others = {name: each for name, each in manifest.features.items() if name != plan.name}
        rest = search_part(directory, replace(manifest, features=others, dev=None))
        identity = {**system_identity(rest), "rehearsal": code_digest(__name__)}
        system = SystemAtHand(identity, lambda size: rehearse(directory, rest, runtime, size))
    corpus, alignment, annotations = training_stages(directory, manifest)
    return fit_feature(
        plan, stages, corpus, alignment, runtime, system, annotations, stage_path(directory, manifest.phrases)
    )


def training_stages(directory: Path, manifest: Manifest) -> tuple[Path, Path | None, Path | None]:
    """A system's corpus, and any alignment and annotations of it."""
    alignment, annotations = (
        stage_path(directory, name) if name else None for name in (manifest.alignment, manifest.annotations)
    )
    return stage_path(directory, manifest.corpus), alignment, annotations
