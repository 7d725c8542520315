"""Metrics by name, for the option `metric=`."""

from collections.abc import Callable
from typing import TypeVar

from lmsmt.base.registry import Registry
from lmsmt.metrics.metric import Metric


class MetricRegistry(Registry[Metric]):
    """The metrics. A name may have an argument after a colon, as in `bertscore:FacebookAI/roberta-base`."""

    def find(self, name: str) -> type[Metric]:
        base, _, argument = name.partition(":")
        if name not in self and argument:
            self[name] = super().find(base).with_argument(argument)
            self[name].name = name
        return super().find(name)


METRIC_TYPES = MetricRegistry("metric")

M = TypeVar("M", bound=type[Metric])


def register(name: str) -> Callable[[M], M]:
    """A class decorator that makes a metric available as `metric=NAME`."""

    def decorate(metric_type: M) -> M:
        METRIC_TYPES.add(name, metric_type)
        metric_type.name = name
        if "title" not in vars(metric_type):
            metric_type.title = name
        return metric_type

    return decorate
