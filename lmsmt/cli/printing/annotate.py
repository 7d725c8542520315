"""`lmsmt annotate`"""

from lmsmt.cli.commands.annotate import Config, main

__all__ = ["Config", "main"]
