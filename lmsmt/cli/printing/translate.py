"""`lmsmt translate`"""

from lmsmt.commands.translate import Config, main

__all__ = ["Config", "main"]
