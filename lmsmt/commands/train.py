"""`lmsmt train`: training one feature."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lmsmt.commands.revising import kept_annotations, revising
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.io.errors import require
from lmsmt.stages.cache import Stages
from lmsmt.stages.rehearsing import fit_in_system
from lmsmt.system.features import FeaturePlan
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
    with revising(config.system) as manifest:
        previous = manifest.features.get(config.feature)
        plan = FeaturePlan.parse(config.feature, config.features.get(config.feature, {}), previous)
        require(
            manifest.alignment is not None or not plan.needs_links,
            f"{plan.name} is trained on word-aligned text, and the imported system {config.system} has none. "
            "Build a system with lmsmt run.",
        )
        if manifest.preorder:
            plan.require_any_order()
        missing = plan.annotations - kept_annotations(config.system, manifest)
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
