"""`lmsmt annotate`"""

from lmsmt.commands.annotate import Config, main

__all__ = ["Config", "main"]
