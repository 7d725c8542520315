"""Rescorers that others have trained."""
