"""`lmsmt align`"""

from lmsmt.commands.align import Config, main

__all__ = ["Config", "main"]
