"""`lmsmt evaluate`"""

from lmsmt.commands.evaluate import Config, main

__all__ = ["Config", "main"]
