"""Carrying out one command, whose options have been composed."""

import logging
from importlib import import_module
from types import ModuleType
from typing import Any

from lmsmt.commands.outputs import check_outputs
from lmsmt.io.interruptions import passing_on_interruptions
from lmsmt.io.progress import log
from lmsmt.io.settings import build


def config_type(command: str) -> type:
    """The dataclass of its options."""
    return _module(command).Config


def execute(command: str, settings: Any) -> None:
    """Check the `settings`, and do the work."""
    config: Any = build(config_type(command), settings)
    check_outputs(config)
    show_log(config.quiet)
    with passing_on_interruptions():
        config.apply()
        _module(command).main(config)


def show_log(quiet: bool) -> None:
    """Print the log on standard error, and each warning only once."""
    handler, warnings = logging.StreamHandler(), set[str]()

    def is_news(record: logging.LogRecord) -> bool:
        is_repeat = record.getMessage() in warnings
        if record.levelno >= logging.WARNING:
            warnings.add(record.getMessage())
        return not is_repeat

    handler.addFilter(is_news)
    log.handlers = [handler]
    log.setLevel(logging.WARNING if quiet else logging.INFO)


def _module(command: str) -> ModuleType:
    return import_module(f"lmsmt.cli.printing.{command.replace('-', '_')}")
