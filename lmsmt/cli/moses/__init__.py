"""Importing and exporting Moses' models."""
