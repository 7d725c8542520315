"""Containers and idioms that let tensor code handle rows of uneven length."""

from lmsmt.base.tensors.ragged import Ragged, expand, prefix_sums
from lmsmt.base.tensors.record import Record, pick, take

__all__ = ["Ragged", "Record", "expand", "pick", "prefix_sums", "take"]
