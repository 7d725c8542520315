"""Extraction, scoring and storage of phrase pairs."""
