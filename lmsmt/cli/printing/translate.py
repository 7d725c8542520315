"""`lmsmt translate`"""

from lmsmt.cli.commands.translate import Config, main

__all__ = ["Config", "main"]
