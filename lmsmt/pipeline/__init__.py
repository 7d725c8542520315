"""The system directory, cached stages and experiments."""

from lmsmt.detection import feature as _expected_errors  # noqa: F401  (Importing registers it.)
