"""The options of the commands that tune."""

from dataclasses import dataclass, field
from typing import Any

from lmsmt.base.errors import require_at_least
from lmsmt.base.progress import log
from lmsmt.base.provenance.digests import code_digest
from lmsmt.base.seeds import DEFAULT_SEED
from lmsmt.metrics import Metric, ReferenceSet
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.system.scoring import ScoringConfig
from lmsmt.tuning.objective import Objective
from lmsmt.tuning.registry import TUNERS
from lmsmt.tuning.rounds import TuningConfig
from lmsmt.tuning.tuner import Tuner


@dataclass(frozen=True, kw_only=True)
class TuningOptions(ScoringConfig):
    """What the commands that tune have in common."""

    tuner: dict[str, Any] = field(metadata={"choices": TUNERS})
    """How the weights are optimised."""
    tuning: TuningConfig = field(default_factory=TuningConfig)
    seed: int = DEFAULT_SEED
    """Another seed gives the tuner another start, and other random choices."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(0, seed=self.seed)

    def check_choices(self) -> None:
        super().check_choices()
        if self._second_type:
            self._second_type.fetch_model()
        elif self.tuning.second_weight != TuningConfig.second_weight:
            log.warning("tuning.second_weight has no effect without tuning.second_metric.")
        if not self.chosen_tuner.follows_max_step and self.tuning.max_step not in (
            TuningConfig.max_step,
            None,
        ):
            log.warning("tuning.max_step has no effect on tuner=%s.", self.tuner["name"])

    @property
    def chosen_tuner(self) -> Tuner:
        return TUNERS.build(self.tuner)

    @property
    def metric_identity(self) -> list[str]:
        """Stands for the metric among a stage's inputs."""
        kinds = filter(None, (self.metric_type, self._second_type))
        return [part for each in kinds for part in (each.name, code_digest(each))]

    def objective(self, text: ReferenceSet) -> Objective:
        """What tuning on `text` maximises."""
        second = self._second_type(text) if self._second_type else None
        return Objective(self.metric_type(text), self.tuning.length_ratio, second, self.tuning.second_weight)

    @property
    def _second_type(self) -> type[Metric] | None:
        return METRIC_TYPES.find(self.tuning.second_metric) if self.tuning.second_metric else None
