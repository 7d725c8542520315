"""Scoring n-best lists again, and choosing from them."""
