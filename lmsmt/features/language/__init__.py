"""Models of the target language."""
