"""Thin entry points. Each command is a module with a `Config` dataclass and a `main`."""
