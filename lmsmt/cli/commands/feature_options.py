"""The options through which a command is given one feature."""

from dataclasses import dataclass, field
from typing import Any

from lmsmt.base.errors import require
from lmsmt.base.settings import build
from lmsmt.features.registry import FEATURE_TYPES
from lmsmt.system.features import FeaturePlan
from lmsmt.system.manifest import StoredFeature
from lmsmt.system.runtime import RuntimeConfig
from lmsmt.training.config import TrainingConfig


@dataclass(frozen=True, kw_only=True)
class FeatureOptions(RuntimeConfig):
    """What the commands that work on one feature have in common."""

    feature: str
    """The name of the feature."""
    features: dict[str, Any] = field(default_factory=dict, metadata={"features": FEATURE_TYPES})
    """The feature's options, as in a recipe. features.NAME.type=TYPE names a second feature of one type."""
    training: dict[str, Any] = field(default_factory=dict, metadata={"overrides": TrainingConfig})
    """Short for features.NAME.training, if the feature is trained by gradient descent."""

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in self.features:
            require(name == self.feature, f"features.{name} is not the feature {self.feature}. Drop it.")

    def plan(self, earlier: StoredFeature | None = None) -> FeaturePlan:
        """The feature with its options. Those that are not given stay as in `earlier`."""
        build(TrainingConfig, self.training, "training.")
        settings = self.features.get(self.feature, {})
        plan = FeaturePlan.parse(self.feature, settings, earlier, training=self.training)
        require(
            not self.training or plan.descends,
            f"{plan.name} is not trained by gradient descent. Drop the options in training.",
        )
        plan.require_trainable()
        return plan
