"""Extraction, scoring and storage of phrase pairs, and what is needed to write another extractor."""

from lmsmt.tables.phrases.extractor import Extractor, register

__all__ = ["Extractor", "register"]
