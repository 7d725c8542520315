"""A stored system: its manifest, loading it, and translating with it."""

from lmsmt.detection import feature as _expected_errors  # noqa: F401  (Importing registers it.)
