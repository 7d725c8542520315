"""`lmsmt align`"""

from lmsmt.cli.commands.align import Config, main

__all__ = ["Config", "main"]
