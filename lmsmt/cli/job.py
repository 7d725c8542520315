"""Carrying out one command, whose options have been composed."""

from importlib import import_module
from types import ModuleType
from typing import Any

from lmsmt.base.interruptions import passing_on_interruptions
from lmsmt.base.progress import collecting_log, show_log
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.settings import build
from lmsmt.cli.commands.outputs import check_outputs


def config_type(command: str) -> type:
    """The dataclass of its options."""
    return _module(command).Config


def execute(invocation: Invocation) -> Any:
    """Check the settings, do the work, and return its results."""
    config: Any = build(config_type(invocation.command), invocation.settings)
    check_outputs(config)
    show_log(config.quiet)
    with passing_on_interruptions(), collecting_log(), invocation.as_current():
        config.apply()
        return _module(invocation.command).main(config)


def _module(command: str) -> ModuleType:
    return import_module(f"lmsmt.cli.printing.{command.replace('-', '_')}")
