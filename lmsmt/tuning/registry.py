"""The tuners by name."""

from lmsmt.base.registry import OptionRegistry
from lmsmt.tuning.tuner import Tuner

TUNERS: OptionRegistry[Tuner] = OptionRegistry("tuner", Tuner)

register = TUNERS.register
