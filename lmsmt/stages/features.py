"""From a feature's settings to a fitted stage, and back to a module."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch

from lmsmt.corpus.annotations import DOCUMENTS, PARSES
from lmsmt.corpus.mapping import TextMapping
from lmsmt.corpus.vocabulary import Vocabularies
from lmsmt.features import Feature, LearntFeature, TrainingData
from lmsmt.features.registry import feature_type
from lmsmt.features.rehearsal import Rehearsal
from lmsmt.io.atomic import interpreting
from lmsmt.io.digests import digest
from lmsmt.io.errors import require
from lmsmt.io.settings import build, convert, to_settings
from lmsmt.stages.annotations import annotate_corpus
from lmsmt.stages.cache import Stages, is_name
from lmsmt.stages.corpus import load_corpus
from lmsmt.system.manifest import StoredFeature, stage_path
from lmsmt.system.runtime import RuntimeConfig, choose_device


@dataclass(frozen=True)
class FeaturePlan:
    """A feature as a recipe asks for it."""

    name: str
    type: str
    config: Any
    rescore_only: bool

    @classmethod
    def parse(cls, name: str, settings: Any, earlier: StoredFeature | None = None) -> "FeaturePlan":
        """The type is the name, unless `settings` have a `type`. Unset options stay as in `earlier`."""
        require(
            is_name(name),
            f"Spell the feature '{name}' with letters, digits and _ only.",
        )
        require(
            isinstance(settings, Mapping),
            f"Write features.{name}={{}} to add it, or features.{name}=null to drop it.",
        )
        options = dict(settings)
        kind = options.pop("type", earlier.type if earlier else name)
        config_type, prefix = feature_type(kind).Config, f"features.{name}."
        defaults: Any = (
            build(config_type, earlier.config, prefix) if earlier and earlier.type == kind else None
        )
        rescore_only = options.pop("rescore_only", earlier.rescore_only if earlier else False)
        config: Any = build(config_type, options, prefix, defaults)
        return cls(name, kind, config, convert(bool, rescore_only, f"{prefix}rescore_only"))

    @property
    def needs_links(self) -> bool:
        kind = feature_type(self.type)
        return issubclass(kind, LearntFeature) and (kind.needs_links or kind.needs_rehearsal)

    @property
    def annotations(self) -> set[str]:
        """The kinds that it reads."""
        kind = feature_type(self.type)
        needs = {
            PARSES: getattr(self.config, "needs_parses", kind.needs_parses),
            DOCUMENTS: kind.needs_documents,
        }
        return {name for name, needed in needs.items() if needed}

    @property
    def needs_rehearsal(self) -> bool:
        kind = feature_type(self.type)
        return issubclass(kind, LearntFeature) and kind.needs_rehearsal

    def require_any_order(self) -> None:
        """Refuse a feature that cannot follow preordering."""
        require(
            PARSES not in self.annotations,
            f"{self.name} reads parses, which do not fit preordered text. Drop it, or set preorder=null.",
        )

    def require_libraries(self) -> None:
        kind = feature_type(self.type)
        if issubclass(kind, LearntFeature):
            kind.require_libraries()

    def create(self, vocabularies: Vocabularies) -> Feature:
        feature = feature_type(self.type)(self.config, vocabularies)
        feature.rescore_only |= self.rescore_only
        return feature

    def identity(self) -> dict[str, Any]:
        """What a stage depends on. Editing the code of a user's feature makes it a new one."""
        return {"type": self.type, "config": self.config, "code": code_digest(self.type)}


@dataclass(frozen=True)
class SystemAtHand:
    """The system whose n-best lists a feature learns from."""

    identity: dict[str, Any]
    rehearse: Callable[[int], Rehearsal]


def code_digest(type_name: str) -> str | None:
    """A hash of the file that defines a feature from outside lmsmt."""
    kind = feature_type(type_name)
    if kind.__module__.startswith("lmsmt."):
        return None
    try:
        return digest([inspect.getsource(inspect.getmodule(kind) or kind)])
    except (OSError, TypeError):
        return None


def fit_feature(
    plan: FeaturePlan,
    stages: Stages,
    corpus: Path,
    alignment: Path | None,
    runtime: RuntimeConfig,
    system: SystemAtHand | None = None,
    annotations: Path | None = None,
) -> StoredFeature:
    """The feature with its initial weights, fitted in a stage of its own if it learns."""
    torch.manual_seed(getattr(getattr(plan.config, "training", None), "seed", 0))
    feature = plan.create(Vocabularies.load(corpus))
    stage = None
    if isinstance(feature, LearntFeature):
        links = alignment if feature.needs_links else None
        annotations = annotations if plan.annotations else None

        def make(directory: Path) -> None:
            data = training_data(corpus, links, annotations, directory, runtime)
            feature.fit(replace(data, rehearse=system.rehearse) if system else data)
            feature.save(directory)

        inputs = {
            **plan.identity(),
            "corpus": corpus.name,
            "alignment": links and links.name,
            "encoding": runtime.encoding,
            "system": system and system.identity,
            **({"annotations": annotations.name} if annotations else {}),
        }
        stage = stages.ensure(f"feature-{plan.name}", inputs, make).name
    return StoredFeature(
        plan.type, to_settings(plan.config), list(feature.initial_weights), stage, plan.rescore_only
    )


def training_data(
    corpus: Path, alignment: Path | None, annotations: Path | None, directory: Path, runtime: RuntimeConfig
) -> TrainingData:
    """What a feature that works in `directory` gets to see."""
    device, mapping = choose_device(runtime.device), TextMapping.load(corpus)
    pairs = load_corpus(corpus, alignment)
    if annotations:
        pairs = annotate_corpus(pairs, annotations)
    return TrainingData(
        pairs, directory, device, mapping.target, runtime.encoding, target_words=mapping.translation_words
    )


def load_feature(name: str, stored: StoredFeature, system: Path, vocabularies: Vocabularies) -> Feature:
    """The module, on the CPU and in evaluation mode."""
    feature = FeaturePlan.parse(name, {}, stored).create(vocabularies)
    if stored.stage:
        with interpreting(stage := stage_path(system, stored.stage)):
            feature.load(stage)
    require(
        len(stored.weights) == len(stored.rescoring_weights or stored.weights) == feature.size,
        f"The feature '{name}' has {feature.size} values, "
        f"but {system} stores {len(stored.weights)} weights. Train it again.",
    )
    return feature.eval().requires_grad_(False)
