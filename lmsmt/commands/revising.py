"""Changing a finished system: training one feature, and tuning again."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.corpus.annotations import Annotations
from lmsmt.corpus.bitext import ParallelText
from lmsmt.corpus.mapping import TextMapping
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.io.errors import require
from lmsmt.io.settings import build
from lmsmt.search.config import SearchConfig
from lmsmt.stages.cache import Stages, exclusive
from lmsmt.stages.features import FeaturePlan
from lmsmt.stages.rehearsing import fit_in_system
from lmsmt.stages.tuning import TuningOptions, keep_dev_set, tune_weights
from lmsmt.system.manifest import Manifest, stage_path
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class TrainConfig(RuntimeConfig):
    """Train one feature on a system's corpus, and add it to the system. Tune afterwards."""

    system: Path
    """The system directory."""
    feature: str
    """Its name. One that the system has is replaced, and keeps its weights and other options."""
    features: dict[str, Any] = field(default_factory=dict, metadata={"features": FEATURE_TYPES})
    """Its options, as in a recipe. features.NAME.type=TYPE names a second feature of one type."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.features:
            require(
                name == self.feature,
                f"features.{name} is not the feature being trained, {self.feature}. Drop it.",
            )


def train_feature(config: TrainConfig) -> None:
    """Add or replace a feature."""
    with _revising(config.system) as manifest:
        previous = manifest.features.get(config.feature)
        plan = FeaturePlan.parse(config.feature, config.features.get(config.feature, {}), previous)
        require(
            manifest.alignment is not None or not plan.needs_links,
            f"{plan.name} is trained on word-aligned text, and the imported system {config.system} has none. "
            "Build a system with lmsmt run.",
        )
        if manifest.preorder:
            plan.require_any_order()
        missing = plan.annotations - _kept_annotations(config.system, manifest)
        require(
            not missing,
            f"{plan.name} reads {' and '.join(missing)}, and {config.system} keeps none. "
            f"Repeat its lmsmt run with data.annotations=[{','.join(plan.annotations)}].",
        )
        stored = fit_in_system(plan, Stages(config.system), config.system, manifest, config)
        if previous and (previous.type, len(previous.weights)) == (stored.type, len(stored.weights)):
            stored = replace(stored, weights=previous.weights, rescoring_weights=previous.rescoring_weights)
        # The precedents of local training hold the values of the old features.
        replace(manifest, features=manifest.features | {plan.name: stored}, local=None).write(config.system)


@dataclass(frozen=True, kw_only=True)
class TuneConfig(TuningOptions):
    """Tune a system's weights again, starting from those it has."""

    system: Path
    """The system directory."""
    dev: Path | None = None
    """The PREFIX of another development set. Unset, it is the one the system was last tuned on."""
    search: dict[str, Any] = field(default_factory=dict, metadata={"overrides": SearchConfig})
    """Changes to the system's search options. They are stored with the new weights."""


def tune_system(config: TuneConfig) -> Manifest:
    """Tune, and store the weights."""
    with _revising(config.system) as manifest:
        stages = Stages(config.system)
        manifest = replace(manifest, search=build(SearchConfig, config.search, "search.", manifest.search))
        if config.dev:
            text = _read_dev_set(config, config.dev, manifest)
            manifest = replace(manifest, dev=keep_dev_set(stages, text).name)
        require(manifest.dev is not None, f"{config.system} has no development set. Give one as dev=PREFIX.")
        manifest = tune_weights(stages, config.system, manifest, config)
        manifest.write(config.system)
    return manifest


def _read_dev_set(config: TuneConfig, prefix: Path, manifest: Manifest) -> ParallelText:
    corpus = stage_path(config.system, manifest.corpus)
    mapping = TextMapping.load(corpus)
    kinds = _kept_annotations(config.system, manifest)
    text = ParallelText.read_prefix(
        prefix,
        mapping.source.language,
        mapping.target.language,
        config.encoding,
        kinds,
        can_parse=bool(manifest.parser),
    )
    text.annotations.attach(
        list(map(mapping.source_words, text.source))
    )  # Stored parses have no line numbers.
    return text


def _kept_annotations(system: Path, manifest: Manifest) -> set[str]:
    return Annotations.kinds_in(stage_path(system, manifest.annotations)) if manifest.annotations else set()


@contextmanager
def _revising(system: Path) -> Iterator[Manifest]:
    """Lock a finished system, and yield its manifest as it is under that lock."""
    Manifest.read(system)  # Refuse what is no system before making a lock in it.
    with exclusive(system):
        yield Manifest.read(system)
