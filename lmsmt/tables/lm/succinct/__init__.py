"""A succinct n-gram model (Watanabe, Tsukada and Isozaki 2009). It stays mapped on the CPU, and is
queried in place."""

from lmsmt.tables.lm.succinct import fragments
from lmsmt.tables.lm.succinct.model import SuccinctModel

__all__ = ["SuccinctModel", "fragments"]  # Importing the second registers its functions.
