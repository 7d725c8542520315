"""Metrics by name, for the option `metric=`."""

from collections.abc import Callable
from typing import TypeVar

from lmsmt.base.registry import Registry
from lmsmt.metrics.metric import Metric

METRIC_TYPES: Registry[Metric] = Registry("metric")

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
