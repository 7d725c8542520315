"""Tuple sequence models: language models over translation units (Wu, Watanabe and Hori 2014)."""
