"""Carrying out one command, whose options have been composed."""

from typing import Any

from lmsmt.base.interruptions import passing_on_interruptions
from lmsmt.base.progress import collecting_log, show_log
from lmsmt.base.provenance.invocation import Invocation
from lmsmt.base.settings import build
from lmsmt.cli.commands.outputs import check_outputs
from lmsmt.cli.dispatch import COMMANDS


def config_type(command: str) -> type:
    """The dataclass of a command's options."""
    return COMMANDS[command].config_type


def execute(invocation: Invocation) -> Any:
    """Check the settings, do the work, and return its results."""
    config: Any = build(config_type(invocation.command), invocation.settings)
    check_outputs(config)
    show_log(config.quiet)
    with passing_on_interruptions(), collecting_log(), invocation.as_current():
        config.apply()
        return COMMANDS[invocation.command](config)
