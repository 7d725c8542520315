"""Parses of source sentences: headed constituents, tags and semantic roles."""
