"""Word alignment, and what is needed to write another aligner."""

from lmsmt.tables.align.aligner import Aligner, register
from lmsmt.tables.align.job import Job

__all__ = ["Aligner", "Job", "register"]
