"""The option of the commands that score translations."""

from dataclasses import dataclass

from lmsmt.metrics import Metric
from lmsmt.metrics.registry import METRIC_TYPES
from lmsmt.system.runtime import RuntimeConfig


@dataclass(frozen=True, kw_only=True)
class ScoringConfig(RuntimeConfig):
    """The options of a command that scores translations."""

    metric: str = "bleu"
    """What is tuned and shown: bleu, chrf, chrf++, ter, ribes, wer, per, nist, bertscore, or a plugin's."""

    @property
    def metric_type(self) -> type[Metric]:
        return METRIC_TYPES.find(self.metric)

    def check_choices(self) -> None:
        super().check_choices()
        self.metric_type.fetch_model()
