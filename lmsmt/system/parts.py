"""What stages take from a manifest: the system that searches, and its identity."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from lmsmt.base.provenance.digests import code_digest
from lmsmt.contract.feature import Feature
from lmsmt.contract.placement import chart_features, place
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features.registry import feature_type
from lmsmt.search.config import SearchConfig, StackConfig
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import Manifest, stage_path


def untrained_features(directory: Path, manifest: Manifest) -> dict[str, Feature]:
    """A system's features without what they have learnt, which is enough for placing them."""
    vocabularies = Vocabularies.load(stage_path(directory, manifest.corpus))
    return {
        name: FeaturePlan.parse(name, {}, each).create(vocabularies)
        for name, each in manifest.features.items()
    }


def search_part(directory: Path, manifest: Manifest) -> Manifest:
    """The system without its second pass."""
    features = {
        name: replace(manifest.features[name], rescoring_weights=None)
        for name, feature in untrained_features(directory, manifest).items()
        if place(feature, manifest.search.for_placing()).is_searched
    }
    search = replace(manifest.search, rescore=SearchConfig.rescore)
    return replace(manifest, features=features, search=search, local=None)


def chart_part(directory: Path, manifest: Manifest) -> Manifest:
    """The system without its second pass, and without a stack search over the chart's forest."""
    manifest = search_part(directory, manifest)
    if manifest.search.stack.order != "forest":
        return manifest
    names = chart_features(untrained_features(directory, manifest), has_gaps=False)
    search = replace(manifest.search, stack=StackConfig())
    return replace(manifest, features={name: manifest.features[name] for name in names}, search=search)


def system_identity(manifest: Manifest) -> dict[str, Any]:
    """Stands for all that a system's translations depend on, among a stage's inputs."""
    return {
        "manifest": manifest,
        "code": list(map(code_digest, feature_types(manifest).values())),
    }


def feature_types(manifest: Manifest) -> dict[str, type]:
    """The class of each feature, by its name."""
    return {name: feature_type(each.type) for name, each in manifest.features.items()}
